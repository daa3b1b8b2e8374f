classdef MovantConnection < handle
    % MOVANTCONNECTION  The socket behind Movant: requests out, and their own replies back. Use Movant.

    properties (Constant, Access = private)
        CONNECT_TIMEOUT_S = 10
        % tcpclient cannot see that the other end has closed. So a daemon that is quiet for this long is
        % asked for its status, which it answers at once even while it solves or moves.
        QUIET_S = 0.5
        DEAD_S = 15
        PROBE_SEQ = 0
    end

    properties (Access = private)
        socket
        seq = 0
        is_stopping = false
        received = uint8([])
    end

    methods
        function self = MovantConnection(address, token)
            parts = regexp(char(address), '^\[?(.+?)\]?:(\d+)$', 'tokens', 'once');
            if isempty(parts)
                error('movant:invalid', 'address must be host:port, such as 127.0.0.1:7710');
            end
            settings = {'ConnectTimeout', self.CONNECT_TIMEOUT_S};
            if exist('OCTAVE_VERSION', 'builtin')
                pkg('load', 'instrument-control');
                settings = {};
            end
            % MATLAB's tcpclient takes any name for IPv6, and the daemon listens on IPv4 by default.
            addresses = ipv4_addresses(parts{1});
            hosts = [addresses(~strcmp(addresses, parts{1})), parts(1)];
            self.open(hosts, str2double(parts{2}), settings);
            if nargin > 1
                self.ask(struct('type', 'auth', 'token', strtrim(char(token))), self.CONNECT_TIMEOUT_S);
            end
        end

        function close(self)
            self.socket = [];
        end

        function send(self, message)
            bytes = [unicode2native(movant_json(message), 'UTF-8'), uint8(10)];
            try
                % Octave reports a failure by its count, and MATLAB by an error.
                if exist('OCTAVE_VERSION', 'builtin')
                    assert(write(self.socket, bytes) == numel(bytes));
                else
                    write(self.socket, bytes);
                end
            catch
                error('movant:disconnected', 'the daemon closed the connection: is it still running?');
            end
        end

        function reply = ask(self, request, timeout_s)
            % ASK  Sends a request, and gives its first reply.
            self.seq = self.seq + 1;
            self.is_stopping = strcmp(request.type, 'stop');
            request.seq = self.seq;
            self.send(request);
            reply = self.next_reply(timeout_s);
        end

        function reply = next_reply(self, timeout_s)
            % NEXT_REPLY  The next reply to the last request. A refusal raises.
            started = tic;
            reply = self.next_message(started, timeout_s);
            while ~self.is_ours(reply)
                reply = self.next_message(started, timeout_s);
            end
            if strcmp(reply.type, 'error')
                error(['movant:' reply.code], '%s', reply.message);
            elseif strcmp(reply.type, 'superseded')
                error('movant:superseded', 'a newer request took over');
            elseif ~strcmp(reply.type, 'plan')
                for text = [cells(field(reply, 'warnings', {})), cells(field(reply, 'warning', {}))]
                    warning('movant:warning', '%s', text{1});
                end
            end
        end
    end

    methods (Access = private)
        function open(self, hosts, port, settings)
            for host = hosts
                try
                    self.socket = tcpclient(host{1}, port, settings{:});
                    return
                catch fault
                    cause = fault.message;
                end
            end
            hint = '';
            if isscalar(hosts) && isempty(regexp(hosts{1}, '^[\d.]+$|:', 'once'))
                hint = ', or give its IPv4 address, as none was found for that name';
            end
            error('movant:disconnected', 'cannot reach a daemon at %s:%d: start one with `movant run`%s (%s)', ...
                  hosts{end}, port, hint, cause);
        end

        function answer = is_ours(self, reply)
            if isfield(reply, 'seq')
                % Any other seq belongs to a probe, or to a call that was interrupted.
                answer = reply.seq == self.seq;
            else
                % A full daemon says so at once, but still obeys a stop.
                answer = ~self.is_stopping;
            end
        end

        function message = next_message(self, started, timeout_s)
            [heard, probed] = deal(tic);
            while ~any(self.received == 10)
                waiting = self.socket.NumBytesAvailable;
                if waiting > 0
                    self.received = [self.received, reshape(read(self.socket, waiting, 'uint8'), 1, [])];
                    [heard, probed] = deal(tic);
                elseif toc(started) > timeout_s
                    error('movant:timeout', 'no reply in %g s: raise timeout_s if the work takes longer', timeout_s);
                elseif toc(heard) > self.DEAD_S
                    error('movant:disconnected', 'the daemon has been silent for %g s: is it still running?', self.DEAD_S);
                elseif toc(probed) > self.QUIET_S
                    self.send(struct('type', 'status', 'seq', self.PROBE_SEQ));
                    probed = tic;
                else
                    pause(0.002);
                end
            end
            last = find(self.received == 10, 1);
            message = jsondecode(native2unicode(self.received(1:last - 1), 'UTF-8'));
            self.received(1:last) = [];
        end
    end
end
