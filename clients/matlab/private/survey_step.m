function [step, answer] = survey_step(asked, measure, ids, subcarriers_hz)
    % Takes the measurement that the daemon asked for. A slide with no known position is not in the survey.
    positions_m = NaN(numel(ids), 3);
    for user = cells(asked.users)
        positions_m(strcmp(ids, user{1}.id), :) = user{1}.position_m;
    end
    h = measure(positions_m);
    users = measured_users('what measure returned', h, ids, subcarriers_hz);
    answer = struct('type', 'measurement', 'step', asked.step, 'users', {users(~isnan(positions_m(:, 1)))});
    step = struct('index', asked.step, 'most_steps', asked.steps, 'stage', asked.stage, 'positions_m', positions_m, 'h', h);
end
