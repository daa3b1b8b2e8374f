function result = placement(reply)
    % A plan or a settled, as arrays that follow its ids.
    result = rmfield(reply, 'users');
    result.ids = {};
    [result.positions_m, result.powers_dbm, result.rates_bps_hz, result.W] = deal([]);
    users = cells(reply.users);
    for k = 1:numel(users)
        user = users{k};
        result.ids{k} = user.id;
        result.positions_m(k, :) = user.position_m;
        result.powers_dbm(k, 1) = user.power_dbm;
        result.rates_bps_hz(k, 1) = user.rate_bps_hz;
        result.W(:, k) = from_pairs(user.combiner);
        if isfield(user, 'combiners')
            by_subband = reshape(from_pairs(user.combiners), numel(reply.subbands_hz), []);
            result.W_subbands(:, k, :) = permute(by_subband, [2, 3, 1]);
        end
    end
    for names = {'expected_rate_bps_hz', 'error_db'; 'expected_rates_bps_hz', 'errors_db'}
        values = cellfun(@(user) field(user, names{1}, NaN), users);
        if ~all(isnan(values))
            result.(names{2}) = values(:);
        end
    end
    result.misfits = cells(field(reply, 'misfits', {}));
    result.disturbed = cells(field(reply, 'disturbed', {}));
    if any(cellfun(@(user) isfield(user, 'searched_m'), users))
        unknown = struct('min', NaN(3, 1), 'max', NaN(3, 1));
        for k = 1:numel(users)
            box = field(users{k}, 'searched_m', unknown);
            result.searched_m(:, :, k) = [box.min(:).'; box.max(:).'];
        end
    end
    if ~isfield(result, 'unserved')
        result.unserved = struct('id', {}, 'reason', {});
    end
end

function column = from_pairs(values)
    values = reshape(values, [], 2);
    column = complex(values(:, 1), values(:, 2));
end
