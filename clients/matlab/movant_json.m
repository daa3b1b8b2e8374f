function text = movant_json(value, name)
    % MOVANT_JSON  JSON with every digit kept.
    %
    %   jsonencode is no use for FRI: it drops or refuses imaginary parts, turns NaN into null,
    %   and in Octave writes a gain under 1e-15 as zero.

    if nargin < 2
        name = 'the value';
    end
    if isa(value, 'string')
        value = cellstr(value);
        if isscalar(value)
            value = value{1};
        end
    end
    if ischar(value)
        text = jsonencode(value);
    elseif iscell(value)
        text = ['[' strjoin(cellfun(@(entry) movant_json(entry, name), value(:).', 'UniformOutput', false), ',') ']'];
    elseif isstruct(value) && isscalar(value)
        pair = @(key) [jsonencode(key) ':' movant_json(value.(key), key)];
        text = ['{' strjoin(cellfun(pair, fieldnames(value).', 'UniformOutput', false), ',') '}'];
    elseif isstruct(value)
        text = movant_json(num2cell(value), name);
    elseif islogical(value)
        text = jsonencode(full(value));
    elseif ~isnumeric(value) || any(imag(value(:)) ~= 0)
        error('movant:invalid', '%s must be real numbers, logicals or text: only gains may be complex', name);
    elseif isempty(value)
        text = '[]';
    elseif isscalar(value)
        text = sprintf('%.17g', value);
    else
        text = nested(real(double(value)));
    end
end

function text = nested(array)
    % sprintf reads down the columns, so the dimensions are reversed to make the last run fastest.
    template = '%.17g';
    for count = fliplr(size(array))
        template = ['[' strjoin(repmat({template}, 1, count), ',') ']']; %#ok<AGROW>
    end
    text = sprintf(template, permute(array, ndims(array):-1:1));
end
