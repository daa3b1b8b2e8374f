function h = measured(measure, surveyed, is_wanted, standing_m, positions_m)
    % The channels of some users at positions_m, from a measurement of all. The others are at standing_m.
    standing_m(is_wanted, :) = positions_m;
    if isempty(surveyed.bs_positions_m)
        h = measure(standing_m);
    else
        h = measure(surveyed.bs_positions_m);
    end
    % This raises an error if h has the wrong shape.
    measured_users('what measure returned', h, surveyed.ids, surveyed);
    if isempty(surveyed.subcarriers_hz)
        h = h(:, is_wanted);
    else
        h = h(:, :, is_wanted);
    end
end
