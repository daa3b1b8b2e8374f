classdef Movant < handle
    % MOVANT  A connection to the movant daemon, for MATLAB and Octave.
    %
    %   daemon = Movant();                       % or Movant('host:port', token)
    %   users = struct('id', 'ue1', 'aod', aod, 'aoa', aoa, 'gains', g, 'rate_bps_hz', 3);
    %   [settled, plan] = daemon.update(users, 'aoa_points', 'to_source', ...
    %       'wavelength_m', 0.01, 'noise_dbm', -80, 'bs', positions_m);
    %   y = settled.W' * received;
    %
    % A refusal raises an error whose identifier is movant:CODE.

    properties
        timeout_s = 300  % how long to wait for a reply
    end

    properties (Access = private)
        socket
        seq = 0
        received = uint8([])
    end

    methods
        function self = Movant(address, token)
            if nargin < 1
                address = '127.0.0.1:7710';
            end
            if exist('OCTAVE_VERSION', 'builtin')
                pkg('load', 'instrument-control');
            end
            parts = regexp(char(address), '^(.+):(\d+)$', 'tokens', 'once');
            if isempty(parts)
                error('movant:invalid', 'address must be host:port, such as 127.0.0.1:7710');
            end
            self.socket = tcpclient(parts{1}, str2double(parts{2}));
            if nargin > 1
                self.ask(struct('type', 'auth', 'token', strtrim(char(token))));
            end
        end

        function [settled, plan] = update(self, users, varargin)
            % UPDATE  Sends FRI and waits until the slides have settled. See movant_fri.
            %   Both results have ids, positions_m (a row a user), powers_dbm, rates_bps_hz,
            %   W (a column a user), total_power_dbm and unserved.
            replies = self.ask(movant_fri(users, varargin{:}));
            plan = Movant.placement(replies{1});
            settled = Movant.placement(replies{end});
        end

        function position_m = move(self, user, position_m)
            % MOVE  Moves a slide, holds it until resume, and gives the position read back.
            replies = self.ask(struct('type', 'move', 'user', user, 'position_m', position_m));
            position_m = replies{end}.position_m.';
        end

        function home(self, user)
            % HOME  Homes one user's slide, or all of them.
            request = struct('type', 'home');
            if nargin > 1
                request.user = user;
            end
            self.ask(request);
        end

        function stop(self)
            self.ask(struct('type', 'stop'));
        end

        function resume(self)
            self.ask(struct('type', 'resume'));
        end

        function slides = status(self)
            % STATUS  A struct for each slide, with user, state, position_m, held and advice.
            replies = self.ask(struct('type', 'status'));
            slides = replies{end}.slides;
            if ~iscell(slides)
                slides = num2cell(slides);
            end
            % jsondecode makes a struct array only of objects that have the same keys.
            for k = find(~cellfun(@(slide) isfield(slide, 'advice'), slides(:).'))
                slides{k}.advice = '';
            end
            slides = [slides{:}];
        end
    end

    methods (Access = private)
        function replies = ask(self, request)
            self.seq = self.seq + 1;
            request.seq = self.seq;
            write(self.socket, [unicode2native(movant_json(request), 'UTF-8'), uint8(10)]);
            replies = {};
            while isempty(replies) || strcmp(replies{end}.type, 'plan')
                reply = self.next_reply();
                if isfield(reply, 'seq')
                    % Any other seq belongs to a call that was interrupted.
                    is_ours = reply.seq == self.seq;
                else
                    % A full daemon says so at once, but still obeys a stop.
                    is_ours = ~strcmp(request.type, 'stop');
                end
                if is_ours && strcmp(reply.type, 'error')
                    error(['movant:' reply.code], '%s', reply.message);
                elseif is_ours && strcmp(reply.type, 'superseded')
                    error('movant:superseded', 'a newer request took over');
                elseif is_ours
                    replies{end + 1} = reply; %#ok<AGROW>
                end
            end
        end

        function reply = next_reply(self)
            started = tic;
            while ~any(self.received == 10)
                waiting = self.socket.NumBytesAvailable;
                if waiting > 0
                    self.received = [self.received, reshape(read(self.socket, waiting, 'uint8'), 1, [])];
                elseif toc(started) > self.timeout_s
                    error('movant:timeout', 'no reply in %g s: is the daemon still running?', self.timeout_s);
                else
                    pause(0.002);
                end
            end
            last = find(self.received == 10, 1);
            reply = jsondecode(native2unicode(self.received(1:last - 1), 'UTF-8'));
            self.received(1:last) = [];
        end
    end

    methods (Static, Access = private)
        function result = placement(reply)
            result = rmfield(reply, 'users');
            result.ids = {};
            [result.positions_m, result.powers_dbm, result.rates_bps_hz, result.W] = deal([]);
            for k = 1:numel(reply.users)
                user = reply.users(k);
                pairs = reshape(user.combiner, [], 2);
                result.ids{k} = user.id;
                result.positions_m(k, :) = user.position_m;
                result.powers_dbm(k, 1) = user.power_dbm;
                result.rates_bps_hz(k, 1) = user.rate_bps_hz;
                result.W(:, k) = complex(pairs(:, 1), pairs(:, 2));
            end
            if ~isfield(result, 'unserved')
                result.unserved = struct('id', {}, 'reason', {});
            end
        end
    end
end
