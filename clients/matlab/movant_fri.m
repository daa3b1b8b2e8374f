function message = movant_fri(users, varargin)
    % MOVANT_FRI  An fri message, for Movant.update or, through movant_json, for a file.
    %
    %   users is a struct array with the fields
    %     id          text or a number
    %     aod, aoa    an [elevation, azimuth] row for each path, in radians
    %     gains       complex: one for each path, or a row for each AoA and a column for each AoD
    %   and perhaps rate_bps_hz, reference_m, max_power_dbm, priority, and region_m as [min; max].
    %
    %   The name-value pairs are the message's keys, such as wavelength_m and noise_dbm. 'bs' may
    %   be a matrix with an [x, y, z] row for each antenna.
    %
    %   'aoa_points' must be given, because the wrong one gives a wrong combiner and no other
    %   symptom: 'to_source' for ray tracers and most estimators, 'along_travel' for the paper.

    message = struct('type', 'fri');
    if mod(numel(varargin), 2) == 1
        error('movant:invalid', 'the options must be name-value pairs');
    end
    for k = 1:2:numel(varargin)
        message.(char(varargin{k})) = varargin{k + 1};
    end
    if ~isempty(users) && ~isfield(message, 'aoa_points')
        error('movant:invalid', ['aoa_points is missing: give ''to_source'' (ray tracers, most estimators) ' ...
                                 'or ''along_travel'' (the paper)']);
    end
    if isfield(message, 'bs') && isnumeric(message.bs)
        message.bs = struct('positions_m', message.bs);
    end
    if ~iscell(users)
        users = num2cell(users);
    end
    message.users = cellfun(@user_message, users, 'UniformOutput', false);
end

function user = user_message(user)
    if ~all(isfield(user, {'id', 'aod', 'aoa', 'gains'}))
        error('movant:invalid', 'each user needs the fields id, aod, aoa and gains');
    end
    gains = full(user.gains);
    user = rmfield(user, 'gains');
    if isvector(gains) && numel(user.aod) == numel(user.aoa)
        user.prm = struct('diag', [real(gains(:)), imag(gains(:))]);
    else
        user.prm = struct('full', cat(3, real(gains), imag(gains)));
    end
    if isfield(user, 'region_m') && isnumeric(user.region_m) && ~isempty(user.region_m)
        if ~isequal(size(user.region_m), [2, 3])
            error('movant:invalid', 'region_m must be [min; max], two rows of [x, y, z]');
        end
        user.region_m = struct('min', user.region_m(1, :), 'max', user.region_m(2, :));
    end
end
