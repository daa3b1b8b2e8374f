classdef Movant < handle
    % MOVANT  A connection to the movant daemon, for MATLAB and Octave.
    %
    %   daemon = Movant();                       % or Movant('host:port', token)
    %   users = struct('id', 'ue1', 'aod', aod, 'aoa', aoa, 'gains', g, 'rate_bps_hz', 3);
    %   [settled, plan] = daemon.update(users, 'aoa_points', 'to_source', ...
    %       'wavelength_m', 0.01, 'noise_dbm', -80, 'bs', positions_m);
    %   y = settled.W' * received;
    %
    % With a radio in place of FRI:
    %
    %   settled = daemon.survey(@measure, 'carrier_hz', 28e9, 'noise_dbm', -80, 'rate_bps_hz', 3);
    %   while true, settled = daemon.follow(@measure); end
    %
    % A refusal raises an error whose identifier is movant:CODE.

    properties
        timeout_s = 300  % how long to wait for a reply from a daemon that is alive
    end

    properties (SetAccess = private)
        steps = struct([])  % what the last survey or scan measured, even if it ended in an error
    end

    properties (Access = private)
        endpoint
        connection
        surveyed = struct('ids', [], 'subcarriers_hz', [], 'reads', 'h', 'is_left_out', [], 'fixed_m', [], ...
                          'bs_positions_m', [])
        follower
    end

    methods
        function self = Movant(address, token)
            % MOVANT  The address defaults to MOVANT_ADDRESS, or else 127.0.0.1:7710.
            if nargin < 1
                address = getenv('MOVANT_ADDRESS');
                if isempty(address)
                    address = '127.0.0.1:7710';
                end
            end
            self.endpoint = {address};
            if nargin > 1
                self.endpoint{2} = token;
            end
            self.connection = MovantConnection(self.endpoint{:});
        end

        function [settled, plan] = update(self, users, varargin)
            % UPDATE  Sends FRI and waits until the slides have settled. See movant_fri.
            %   Both results have ids, positions_m (a row a user), powers_dbm, rates_bps_hz,
            %   W (a column a user), total_power_dbm and unserved. For a wide band, W_subbands(:, :, f)
            %   is for subbands_hz(f). Where the error is known, there is expected_rates_bps_hz. The downlink has
            %   the precoders in P and P_subbands, and an array that moves has bs_positions_m.
            replies = self.ask(movant_fri(users, varargin{:}));
            plan = placement(replies{1});
            settled = placement(replies{end});
        end

        function settled = survey(self, measure, varargin)
            % SURVEY  Tours the slides, calls measure at each stop, and settles on the best placement measured.
            %   measure(positions_m) gets a row for each user, and returns the complex channels as
            %   antennas x users or, with 'subcarriers_hz', as subcarriers x antennas x users.
            %
            %   The name-value pairs are the message's keys, such as carrier_hz, noise_dbm and points, and
            %     ids           the users, by default every slide in the order of status
            %     rate_bps_hz, max_power_dbm, priority    one for all the users, or one for each
            %     region_m      [min; max], for all the users
            %     progress      a function of each step, or false. By default a line is printed for each.
            %     keep          true keeps the users that are not in ids, and the keys of the last survey
            %     from_journal  true starts from the measurements in the daemon's journal
            %     reads         'gain_db' if measure returns 20*log10(abs(h))
            %   If it is the base station's antennas that move, ids names the users, who are fixed, and measure
            %   gets a row for each antenna. The result also has visited_m and measured, for movant_plot.
            [request, ids, progress] = survey_request(options(varargin), @() {self.status().user});
            kept = struct('ids', {{}}, 'subcarriers_hz', [], 'reads', 'h', 'is_left_out', [], 'fixed_m', [], ...
                          'bs_positions_m', []);
            if field(request, 'keep', false) && ~isempty(self.surveyed.ids)
                kept = self.surveyed;
            end
            request.subcarriers_hz = field(request, 'subcarriers_hz', kept.subcarriers_hz);
            request.reads = char(field(request, 'reads', kept.reads));
            try
                settled = self.conduct(request, measure, ids, progress);
            catch fault
                % The daemon keeps the models of users that it cannot serve just now, so they can be tracked.
                if strcmp(fault.identifier, 'movant:infeasible') && ~isempty(self.steps)
                    self.surveyed = layout(kept, ids, request, self.steps(end));
                end
                rethrow(fault);
            end
            self.surveyed = layout(kept, ids, request, self.steps(end));
            if ~isempty(self.surveyed.bs_positions_m)
                self.surveyed.bs_positions_m = settled.bs_positions_m;
            end
            if isempty(kept.ids)
                self.follower = [];
            end
        end

        function settled = scan(self, measure, varargin)
            % SCAN  Calls measure at each point of a raster, or of your own, along a short path, and settles on the best.
            %   With the noise, and rates or a goal, the users' points are chosen together and measured again.
            %   Otherwise each antenna goes to its strongest point. The name-value pairs are those of survey, and
            %     step_m        the raster's spacing, one for all axes or [x, y, z], over the travel or region_m
            %     positions_m   in its place: points x 3, or points x users x 3
            %     resume        true measures only what the same scan lacked when it was interrupted
            %   The result has visited_m (points x users x 3) and measured (points x what measure returned).
            [request, ids, progress] = scan_request(options(varargin), @() {self.status().user});
            request.subcarriers_hz = field(request, 'subcarriers_hz', []);
            request.reads = char(field(request, 'reads', 'h'));
            settled = self.conduct(request, measure, ids, progress);
        end

        function [settled, plan] = track(self, h, varargin)
            % TRACK  Follows a drifting channel after a survey, from one measurement where the slides last settled.
            %   h is what measure would return. 'ids', 'subcarriers_hz' and 'reads' default to the survey's.
            given = options(varargin);
            ids = id_list(field(given, 'ids', self.surveyed.ids), @() {self.status().user});
            request = rmfield(setfield(given, 'ids', []), 'ids'); %#ok<SFLD>
            request.type = 'measurement';
            request.subcarriers_hz = field(given, 'subcarriers_hz', self.surveyed.subcarriers_hz);
            request.reads = char(field(given, 'reads', self.surveyed.reads));
            request.users = measured_users('h', h, ids, request);
            request = rmfield(request, 'reads');
            if ~isfield(given, 'ids')
                request.users(self.surveyed.is_left_out) = [];
            end
            replies = self.ask(request);
            plan = placement(replies{1});
            settled = placement(replies{end});
        end

        function settled = follow(self, measure, varargin)
            % FOLLOW  One update after a survey, to be called in a loop that may run unattended.
            %   It is a refresh, or a new survey of the users whose model has gone, which takes the name-value
            %   pairs points, refinements and progress. measure always gets the positions of all the surveyed
            %   users, and returns all their channels. If nobody can be served, settled has no ids.
            %   A slide's fault is waited out. A stop, or another client's taking over, raises an error.
            if isempty(self.follower)
                self.follower = MovantFollower();
            end
            surveyed = self.surveyed;
            surveyed.ids = id_list(surveyed.ids, @() {self.status().user});
            settled = self.follower.update(self, surveyed, measure, varargin);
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
            slides = cells(replies{end}.slides);
            for k = find(~cellfun(@(slide) isfield(slide, 'advice'), slides))
                slides{k}.advice = '';
            end
            slides = [slides{:}];
        end
    end

    methods (Access = private)
        function settled = conduct(self, request, measure, ids, progress)
            % Answers each measure of a survey or a scan.
            self.steps = struct([]);
            % The daemon ends a survey whose connection closes, so it has one of its own.
            own = MovantConnection(self.endpoint{:});
            closer = onCleanup(@() own.close());
            reply = own.ask(request, self.timeout_s);
            while ~any(strcmp(reply.type, {'settled', 'placed'}))
                if strcmp(reply.type, 'recalled')
                    self.steps = recalled_steps(reply, request);
                elseif strcmp(reply.type, 'measure')
                    [step, answer] = survey_step(reply, measure, ids, request);
                    self.steps = [self.steps, step];
                    progress(step);
                    own.send(answer);
                end
                reply = own.next_reply(self.timeout_s);
            end
            settled = with_measurements(placement(reply), self.steps, ids);
            [settled.reads, settled.subcarriers_hz] = deal(request.reads, request.subcarriers_hz);
        end

        function replies = ask(self, request)
            % The replies to a request, the final one last.
            replies = {self.connection.ask(request, self.timeout_s)};
            while strcmp(replies{end}.type, 'plan')
                replies{end + 1} = self.connection.next_reply(self.timeout_s); %#ok<AGROW>
            end
        end
    end
end
