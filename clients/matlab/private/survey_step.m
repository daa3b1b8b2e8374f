function [step, answer] = survey_step(asked, measure, ids, radio)
    % Takes the measurement that the daemon asked for. A slide with no known position is not in the survey.
    positions_m = NaN(numel(ids), 3);
    for user = cells(asked.users)
        positions_m(strcmp(ids, user{1}.id), :) = user{1}.position_m;
    end
    bs_positions_m = field(field(asked, 'bs', struct()), 'positions_m', []);
    if isempty(bs_positions_m)
        h = measure(positions_m);
    else
        h = measure(bs_positions_m);
    end
    users = measured_users('what measure returned', h, ids, radio);
    answer = struct('type', 'measurement', 'step', asked.step, 'users', {users(~isnan(positions_m(:, 1)))});
    step = struct('index', asked.step, 'most_steps', asked.steps, 'stage', asked.stage, 'positions_m', positions_m, ...
                  'h', h, 'left_s', field(asked, 'left_s', NaN), 'bs_positions_m', bs_positions_m);
end
