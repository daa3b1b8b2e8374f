function settled = nobody_served(ids, why)
    % Stands for a refusal, so that the caller does not go on with the last powers and combiners.
    reply = struct('type', 'settled', 'total_power_dbm', [], 'users', [], 'warnings', {{why}});
    reply.unserved = struct('id', ids(:), 'reason', why);
    settled = placement(reply);
end
