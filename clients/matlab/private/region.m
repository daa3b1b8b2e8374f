function box = region(box)
    % A region_m from [min; max].
    if isnumeric(box) && ~isempty(box)
        if ~isequal(size(box), [2, 3])
            error('movant:invalid', 'region_m must be [min; max], two rows of [x, y, z]');
        end
        box = struct('min', box(1, :), 'max', box(2, :));
    end
end
