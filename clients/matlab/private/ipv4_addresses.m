function addresses = ipv4_addresses(host)
    % IPV4_ADDRESSES  A row of the host's IPv4 addresses as text, which is empty if none can be found.
    % Plain MATLAB has no resolver, so this asks Java, and the Instrument Control Toolbox or Octave's package.
    addresses = {};
    if strcmpi(host, 'localhost')
        addresses = {'127.0.0.1'};
    end
    for resolver = {@from_java, @(name) {resolvehost(name, 'address')}}
        if isempty(addresses)
            try
                found = cellfun(@char, resolver{1}(host), 'UniformOutput', false);
                addresses = found(~cellfun(@isempty, regexp(found, '^\d+(\.\d+){3}$', 'once')));
            catch
                % It is not installed, or does not know the name.
            end
        end
    end
    addresses = reshape(addresses, 1, []);
end

function found = from_java(host)
    all_addresses = javaMethod('getAllByName', 'java.net.InetAddress', host);
    found = cell(1, length(all_addresses));
    for k = 1:numel(found)
        found{k} = javaMethod('getHostAddress', all_addresses(k));
    end
end
