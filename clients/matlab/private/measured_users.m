function users = measured_users(name, h, ids, subcarriers_hz)
    % The users of a measurement message, from antennas x users or subcarriers x antennas x users.
    wanted = sprintf('antennas x %d users', numel(ids));
    if isempty(subcarriers_hz)
        fits = ismatrix(h) && size(h, 2) == numel(ids);
        of_user = @(k) reshape(pairs(h(:, k)), [], 2);
    else
        wanted = sprintf('%d subcarriers x %s', numel(subcarriers_hz), wanted);
        fits = ndims(h) <= 3 && size(h, 1) == numel(subcarriers_hz) && size(h, 3) == numel(ids);
        of_user = @(k) pairs(h(:, :, k));
    end
    if ~isnumeric(h) || ~fits
        error('movant:invalid', '%s is a %s %s: give complex numbers, %s', name, mat2str(size(h)), class(h), wanted);
    end
    users = arrayfun(@(k) struct('id', ids{k}, 'h', of_user(k)), 1:numel(ids), 'UniformOutput', false);
end
