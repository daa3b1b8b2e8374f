function list = cells(list)
    % A row of cells. jsondecode gives a struct array for objects that have the same keys, and cells otherwise.
    if ischar(list) || isa(list, 'string')
        list = cellstr(list);
    elseif ~iscell(list)
        list = num2cell(list);
    end
    list = list(:).';
end
