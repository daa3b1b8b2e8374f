function result = with_measurements(result, steps, ids)
    % Adds surveyed_ids, visited_m (steps x users x 3) and measured (steps x what measure returned).
    is_point = strcmp({steps.stage}, 'scanning');
    if any(is_point)
        steps = steps(is_point);
    end
    result.surveyed_ids = ids;
    result.visited_m = permute(cat(3, steps.positions_m), [3, 1, 2]);
    result.measured = permute(cat(4, steps.h), [4, 1, 2, 3]);
end
