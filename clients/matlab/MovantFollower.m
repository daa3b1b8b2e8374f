classdef MovantFollower < handle
    % MOVANTFOLLOWER  What Movant.follow remembers from one update to the next. Use Movant.

    properties (Constant, Access = private)
        % A user that a survey leaves with no model is surveyed again after so many updates. Each failure
        % multiplies the wait.
        FIRST_WAIT = 8
        WAIT_FACTOR = 4
        LONGEST_WAIT = 2048
        % A refusal names no misfits, and may be one's doing. So all are surveyed after so many refusals, and
        % each doubling.
        REFUSALS_BEFORE_SURVEY = 64
        % So many measurements in a row may hold NaN before that is an error.
        MOST_GLITCHES = 10
        PAUSE_S = 0.1
        % The refusals that pass by themselves.
        PASSING = {'movant:busy', 'movant:slide_fault', 'movant:unanswered'}
    end

    properties (Access = private)
        updates = 0
        refusals = 0
        wanted = {}
        % For each user, the update from which it may be surveyed again, and how long it has waited for that.
        due = []
        waits = []
    end

    methods
        function settled = update(self, daemon, surveyed, measure, survey_options)
            ids = surveyed.ids;
            self.due(end + 1:numel(ids)) = -Inf;
            self.waits(end + 1:numel(ids)) = 0;
            [settled, glitches] = deal([], 0);
            while isempty(settled)
                try
                    [settled, glitches] = self.attempt(daemon, surveyed, measure, survey_options, glitches);
                catch fault
                    if strcmp(fault.identifier, 'movant:infeasible')
                        settled = nobody_served(ids, fault.message);
                    elseif any(strcmp(fault.identifier, self.PASSING))
                        pause(self.PAUSE_S);
                    else
                        rethrow(fault);
                    end
                end
            end
            if self.updates == 0
                % The survey has only just failed to model these.
                self.postpone(ismember(ids, settled.misfits));
            end
            self.updates = self.updates + 1;
            self.refusals = isempty(settled.ids) * (self.refusals + 1);
            self.wanted = settled.misfits;
            if self.refusals >= self.REFUSALS_BEFORE_SURVEY && bitand(self.refusals, self.refusals - 1) == 0
                self.wanted = ids;
            end
        end
    end

    methods (Access = private)
        function [settled, glitches] = attempt(self, daemon, surveyed, measure, survey_options, glitches)
            % Gives no settled if the measurement has to be taken again.
            [settled, ids] = deal([], surveyed.ids);
            [standing_m, is_free, is_at_rest] = standing(daemon, surveyed);
            is_left_out = ismember(1:numel(ids), find(surveyed.is_left_out));
            is_due = is_free & (ismember(ids, self.wanted) | is_left_out) & self.updates >= self.due;
            is_located = ~isnan(standing_m(:, 1)).' & ~is_left_out;
            if ~is_at_rest
                pause(self.PAUSE_S);
            elseif ~isempty(surveyed.bs_positions_m) && any(ismember(ids, self.wanted) & self.updates >= self.due)
                % The array is surveyed for all the users at once.
                self.postpone(true(size(ids)));
                settled = daemon.survey(measure, survey_options{:}, 'ids', ids, 'keep', true);
            elseif any(is_due)
                self.postpone(is_due);
                of_some = @(positions_m) measured(measure, surveyed, is_due, standing_m, positions_m);
                settled = daemon.survey(of_some, survey_options{:}, 'ids', ids(is_due), 'keep', true);
            elseif ~any(is_located)
                pause(self.PAUSE_S);
                settled = nobody_served(ids, 'no surveyed slide has a position');
            else
                h = measured(measure, surveyed, is_located, standing_m, standing_m(is_located, :));
                % A slide that heals goes back to its place unasked, perhaps during the measurement.
                [after_m, ~, is_at_rest] = standing(daemon, surveyed);
                if ~all(isfinite(h(:))) && glitches < self.MOST_GLITCHES
                    glitches = glitches + 1;
                elseif is_at_rest && isequaln(after_m, standing_m)
                    settled = daemon.track(h, 'ids', ids(is_located));
                end
            end
        end

        function postpone(self, is_surveyed)
            for k = find(is_surveyed)
                if self.updates < self.due(k) + self.FIRST_WAIT
                    self.waits(k) = min(self.WAIT_FACTOR * self.waits(k), self.LONGEST_WAIT);
                else
                    self.waits(k) = self.FIRST_WAIT;
                end
                self.due(k) = self.updates + self.waits(k);
            end
        end
    end
end
