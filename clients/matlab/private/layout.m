function surveyed = layout(surveyed, ids, radio, last_step)
    % What the axes of h stand for, after a survey of ids that has kept the users in surveyed. New users come last.
    [surveyed.subcarriers_hz, surveyed.reads] = deal(radio.subcarriers_hz, radio.reads);
    surveyed.bs_positions_m = last_step.bs_positions_m;
    for k = 1:numel(ids)
        is_left_out = isnan(last_step.positions_m(k, 1));
        known = find(strcmp(surveyed.ids, ids{k}), 1);
        if isempty(known)
            surveyed.ids{end + 1} = ids{k};
            surveyed.is_left_out(end + 1) = is_left_out;
            surveyed.fixed_m(end + 1, :) = last_step.positions_m(k, :);
        else
            surveyed.is_left_out(known) = surveyed.is_left_out(known) && is_left_out;
        end
    end
    surveyed.is_left_out = logical(surveyed.is_left_out);
end
