function value = field(record, key, default)
    % A field that may be absent or empty.
    value = default;
    if isfield(record, key) && ~isempty(record.(key))
        value = record.(key);
    end
end
