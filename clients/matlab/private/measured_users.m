function users = measured_users(name, h, ids, radio)
    % The users of a measurement message, from antennas x users or subcarriers x antennas x users.
    % radio has subcarriers_hz and reads.
    wanted = sprintf('antennas x %d users', numel(ids));
    if isempty(radio.subcarriers_hz)
        fits = ismatrix(h) && size(h, 2) == numel(ids);
        of_user = @(k) h(:, k);
    else
        wanted = sprintf('%d subcarriers x %s', numel(radio.subcarriers_hz), wanted);
        fits = ndims(h) <= 3 && size(h, 1) == numel(radio.subcarriers_hz) && size(h, 3) == numel(ids);
        of_user = @(k) h(:, :, k);
    end
    if strcmp(radio.reads, 'gain_db')
        [kind, fits, written] = deal('20*log10(abs(h))', fits && isreal(h), @finite_db);
    else
        [kind, written] = deal('complex numbers', @pairs);
    end
    if ~isnumeric(h) || ~fits
        error('movant:invalid', '%s is a %s %s: give %s, %s', name, mat2str(size(h)), class(h), kind, wanted);
    end
    users = arrayfun(@(k) struct('id', ids{k}, radio.reads, written(of_user(k))), 1:numel(ids), 'UniformOutput', false);
end

function gains_db = finite_db(gains_db)
    % JSON has no -Inf, which is what a reading of zero is in decibels.
    NO_SIGNAL_DB = -300;
    gains_db(gains_db < NO_SIGNAL_DB) = NO_SIGNAL_DB;
end
