function bs = base_station(bs)
    % The key bs, from a row for each antenna, or from a struct whose regions_m are [min; max] or [] in a cell array.
    if isnumeric(bs) && ~isempty(bs)
        bs = struct('positions_m', bs);
    elseif isfield(bs, 'regions_m')
        if ~isscalar(bs) || ~iscell(bs.regions_m)
            error('movant:invalid', 'bs.regions_m must be a cell array of [min; max] or []: in struct(), write {{...}}');
        end
        bs.regions_m = cellfun(@region, bs.regions_m, 'UniformOutput', false);
    end
end
