function message = movant_fri(users, varargin)
    % MOVANT_FRI  An fri message, for Movant.update or, through movant_json, for a file.
    %
    %   users is a struct array with the fields
    %     id          text or a number
    %     aod, aoa    an [elevation, azimuth] row for each path, in radians
    %     gains       complex: one for each path, or a row for each AoA and a column for each AoD
    %   and perhaps rate_bps_hz, reference_m, max_power_dbm, priority, delays_s, error_db, and
    %   region_m as [min; max]. In place of aoa and gains a user may have elements: a row for each
    %   base-station antenna and a column for each AoD. In place of its paths, or beside them, it
    %   may have ports: a struct of positions_m (a row a port) and h or gain_db (ports x antennas or,
    %   with subcarriers_hz, ports x subcarriers x antennas).
    %
    %   The name-value pairs are the message's keys, such as wavelength_m, noise_dbm, bandwidth_hz,
    %   outage, goal and link. 'bs' may be a matrix with an [x, y, z] row for each antenna, or a struct
    %   of that as positions_m, max_power_dbm, min_spacing_m and regions_m: a cell array with
    %   [min; max] for each antenna that moves, and [] for each that is fixed.
    %
    %   With an aoa, 'aoa_points' must be given, because the wrong one gives a wrong combiner and no
    %   other symptom: 'to_source' for ray tracers and most estimators, 'along_travel' for the paper.

    message = options([{'type', 'fri'}, varargin]);
    if isfield(message, 'bs')
        message.bs = base_station(message.bs);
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
        user.prm = struct('elements', pairs(user.elements));
        unused = {'elements', 'gains', 'aoa'};
    elseif has('ports') && ~has('elements') && ~has('gains') && ~has('aod') && has('id')
        unused = {'elements', 'gains', 'aoa', 'aod'};
    elseif ~has('elements') && all(isfield(user, {'id', 'aod', 'aoa', 'gains'}))
        if isvector(user.gains) && numel(user.aod) == numel(user.aoa)
            user.prm = struct('diag', reshape(pairs(user.gains), [], 2));
        else
            user.prm = struct('full', pairs(user.gains));
        end
        unused = {'elements', 'gains'};
    else
        error('movant:invalid', 'each user needs the field id, and aod with aoa and gains, aod with elements, or ports');
    end
    user = rmfield(user, unused(isfield(user, unused)));
    if has('ports') && isfield(user.ports, 'h')
        user.ports.h = cat(ndims(user.ports.h) + 1, real(user.ports.h), imag(user.ports.h));
    end
    if isfield(user, 'region_m')
        user.region_m = region(user.region_m);
    end
end
