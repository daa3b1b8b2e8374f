function column = from_pairs(values)
    % Complex numbers, from an array whose last dimension is [re, im].
    values = reshape(values, [], 2);
    column = complex(values(:, 1), values(:, 2));
end
