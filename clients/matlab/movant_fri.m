function message = movant_fri(users, varargin)
    % MOVANT_FRI  An fri message, for Movant.update or, through movant_json, for a file.
    %
    %   users is a struct array with the fields
    %     id          text or a number
    %     aod, aoa    an [elevation, azimuth] row for each path, in radians
    %     gains       complex: one for each path, or a row for each AoA and a column for each AoD
    %   and perhaps rate_bps_hz, reference_m, max_power_dbm, priority, delays_s, error_db, and
    %   region_m as [min; max]. In place of aoa and gains a user may have elements: a row for each
    %   base-station antenna and a column for each AoD.
    %
    %   The name-value pairs are the message's keys, such as wavelength_m, noise_dbm, bandwidth_hz
    %   and outage. 'bs' may be a matrix with an [x, y, z] row for each antenna.
    %
    %   With an aoa, 'aoa_points' must be given, because the wrong one gives a wrong combiner and no
    %   other symptom: 'to_source' for ray tracers and most estimators, 'along_travel' for the paper.

    message = options([{'type', 'fri'}, varargin]);
    if isfield(message, 'bs') && isnumeric(message.bs)
        message.bs = struct('positions_m', message.bs);
    end
    message.users = cellfun(@user_message, cells(users), 'UniformOutput', false);
    if any(cellfun(@(user) isfield(user, 'aoa'), message.users)) && ~isfield(message, 'aoa_points')
        error('movant:invalid', ['aoa_points is missing: give ''to_source'' (ray tracers, most estimators) ' ...
                                 'or ''along_travel'' (the paper)']);
    end
end

function user = user_message(user)
    has = @(key) isfield(user, key) && ~isempty(user.(key));
    if has('elements') && ~has('gains') && all(isfield(user, {'id', 'aod'}))
        prm = struct('elements', pairs(user.elements));
        unused = {'elements', 'gains', 'aoa'};
    elseif ~has('elements') && all(isfield(user, {'id', 'aod', 'aoa', 'gains'}))
        if isvector(user.gains) && numel(user.aod) == numel(user.aoa)
            prm = struct('diag', reshape(pairs(user.gains), [], 2));
        else
            prm = struct('full', pairs(user.gains));
        end
        unused = {'elements', 'gains'};
    else
        error('movant:invalid', 'each user needs the fields id and aod, and either aoa and gains or elements');
    end
    user = rmfield(user, unused(isfield(user, unused)));
    user.prm = prm;
    if isfield(user, 'region_m')
        user.region_m = region(user.region_m);
    end
end
