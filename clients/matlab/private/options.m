function given = options(list)
    % A struct from name-value pairs.
    if mod(numel(list), 2) == 1
        error('movant:invalid', 'the options must be name-value pairs');
    end
    given = struct();
    for k = 1:2:numel(list)
        given.(char(list{k})) = list{k + 1};
    end
end
