function steps = recalled_steps(recalled, radio)
    % The steps that a scan had taken before it was interrupted, in the form of survey_step.
    [users, count] = deal(cells(recalled.users), numel(recalled.measured_steps));
    subcarriers = max(1, numel(radio.subcarriers_hz));
    for k = numel(users):-1:1
        places_m{k} = permute(reshape(users{k}.positions_m, count, 3), [3, 2, 1]);
        values = users{k}.(radio.reads);
        if strcmp(radio.reads, 'h')
            values = from_pairs(values);
        end
        of_users{k} = permute(reshape(values, count, subcarriers, []), [2, 3, 4, 1]);
    end
    [positions_m, readings] = deal(cat(1, places_m{:}), cat(3, of_users{:}));
    for k = count:-1:1
        h = readings(:, :, :, k);
        if isempty(radio.subcarriers_hz)
            h = reshape(h, [], numel(users));
        end
        steps(k) = struct('index', recalled.measured_steps(k), 'most_steps', recalled.steps, 'stage', 'scanning', ...
                          'positions_m', positions_m(:, :, k), 'h', h, 'left_s', NaN, 'bs_positions_m', []);
    end
end
