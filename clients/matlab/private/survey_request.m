function [request, ids, progress] = survey_request(given, every_slide)
    % Sorts the options of Movant.survey into the message's keys, the users' keys and the client's own.
    slides = every_slide();
    of_users = slides(cellfun(@isempty, regexp(slides, '^bs(0|[1-9]\d*)$', 'once')));
    ids = id_list(field(given, 'ids', []), @() of_users);
    if isempty(ids)
        error('movant:invalid', 'ids is missing, and every slide is the base station''s: name the users');
    end
    % If only the base station's antennas move, the users are fixed.
    users = struct('id', ids, 'region_m', region(field(given, 'region_m', zeros(2 * isempty(of_users), 3))));
    user_keys = {'rate_bps_hz', 'max_power_dbm', 'priority'};
    for key = user_keys(isfield(given, user_keys))
        values = given.(key{1});
        if ~isscalar(values) && numel(values) ~= numel(ids)
            error('movant:invalid', '%s has %d values for %d users: give one for all, or one for each', ...
                  key{1}, numel(values), numel(ids));
        end
        for k = 1:numel(ids)
            users(k).(key{1}) = values(min(k, numel(values)));
        end
    end
    taken = [user_keys, {'ids', 'region_m', 'progress'}];
    request = rmfield(given, taken(isfield(given, taken)));
    request.type = 'survey';
    request.bs = base_station(field(given, 'bs', []));
    flags = {'keep', 'from_journal'};
    for key = flags(isfield(given, flags))
        request.(key{1}) = logical(given.(key{1}));
    end
    request.users = cells(users);

    progress = field(given, 'progress', true);
    if ~isa(progress, 'function_handle')
        if progress
            progress = @print_step;
        else
            progress = @(step) [];
        end
    end
end
