function result = placement(reply)
    % A plan, a settled or a placed, as arrays that follow its ids.
    result = rmfield(reply, 'users');
    result.ids = {};
    [result.positions_m, result.powers_dbm, result.rates_bps_hz, result.W] = deal([]);
    users = cells(reply.users);
    for k = 1:numel(users)
        user = users{k};
        result.ids{k} = user.id;
        result.positions_m(k, :) = user.position_m;
        result.powers_dbm(k, 1) = field(user, 'power_dbm', NaN);
        result.rates_bps_hz(k, 1) = field(user, 'rate_bps_hz', NaN);
        for names = {'combiner', 'precoder'; 'W', 'P'}
            if isfield(user, names{1})
                result.(names{2})(:, k) = from_pairs(user.(names{1}));
            end
            if isfield(user, [names{1} 's'])
                by_subband = reshape(from_pairs(user.([names{1} 's'])), numel(reply.subbands_hz), []);
                result.([names{2} '_subbands'])(:, k, :) = permute(by_subband, [2, 3, 1]);
            end
        end
        if isfield(user, 'gain_map')
            result.gain_maps{k} = user.gain_map;
        end
    end
    if isfield(reply, 'bs')
        result.bs_positions_m = reply.bs.positions_m;
    end
    for names = {'expected_rate_bps_hz', 'error_db', 'gain_db'; 'expected_rates_bps_hz', 'errors_db', 'gains_db'}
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
