//! What the stage's states come to.

use super::{Motion, StageConversation};
use crate::generic::codec::{self, StageState};
use crate::protocol::{CRUISE_POLL, Cause, IDLE_POLL, Io, Observation};
use crate::slide::State;
use crate::spec::{PointMm, near};
use crate::text::{quote, quote_prose};

/// After this many readings at rest of which no two in a row agree, the stage has no position.
const MOST_UNCONFIRMED: u32 = 8;
const NO_POSITION: Observation = Observation::Unreferenced { on_switch: false };

fn fault(state: State, what: String, cure: &'static str) -> Observation {
    Observation::Fault { state, cause: Cause::new(what, cure), waits: true }
}

impl StageConversation {
    pub(super) fn on_state(&mut self, text: &[u8], io: &mut Io) {
        let state = codec::parse_state(text);
        let is_busy = matches!(state, Some(StageState::Busy(_)));
        self.link.close(io.now + if is_busy { CRUISE_POLL } else { IDLE_POLL });
        self.is_runaway &= is_busy;
        match state {
            Some(StageState::Idle(reading)) => return self.on_idle(reading, io),
            Some(StageState::Busy(at)) => self.on_busy(at, io),
            Some(StageState::Unhomed) => self.on_unhomed(io),
            Some(StageState::Error(text)) => {
                self.on_error(
                    Cause::new(format!("the stage reports {}", quote_prose(text)), Cause::REMOVE_THE_CAUSE),
                    io,
                );
            }
            None => {
                let what = format!("the stage answers {}, which is no state of the generic protocol", quote(text));
                self.on_error(Cause::new(what, "mend its program"), io);
            }
        }
        self.unconfirmed = None;
    }

    fn on_busy(&mut self, at: Option<PointMm>, io: &mut Io) {
        let Some(motion) = &mut self.motion else { return self.on_runaway(io) };
        motion.began = true;
        if let Some(at) = at.filter(|_| motion.target.is_some()) {
            io.report(0, Observation::Moving(at));
        }
    }

    pub(super) fn on_runaway(&mut self, io: &mut Io) {
        self.is_runaway = true;
        if self.rest.take().is_some() {
            io.report(0, Observation::Lost("the stage moved without a move from this daemon"));
        }
        let advice = "the stage is still busy with an earlier move; wait for it, or restart the stage if it hangs";
        io.report(0, Observation::Held { at: None, advice, needs_operator: false });
    }

    pub(super) fn on_overdue(&mut self, motion: Motion, io: &mut Io) {
        let (state, name) =
            if motion.target.is_some() { (State::MoveFailed, "a move") } else { (State::HomingFailed, "homing") };
        let what = format!("{name} has not ended after {:.0} s", motion.allowance.as_secs_f64());
        io.report(0, fault(state, what, "see why the stage hangs, or give it a longer timeout if it is only slow"));
        self.on_runaway(io);
    }

    fn on_unhomed(&mut self, io: &mut Io) {
        let had_position = self.rest.take().is_some();
        match self.motion.take() {
            Some(Motion { target: None, halted: true, .. }) => {}
            Some(Motion { target: None, .. }) => {
                let cause = Cause::new("the stage stays unhomed", Cause::CHECK_THE_SWITCHES);
                io.report(0, Observation::NotHomed(cause));
            }
            None if !had_position => {}
            _ => io.report(0, Observation::Lost("the stage has restarted, or has lost its position")),
        }
        io.report(0, NO_POSITION);
    }

    fn on_error(&mut self, cause: Cause, io: &mut Io) {
        self.rest = None;
        let news = match self.motion.take() {
            Some(Motion { target: None, began: true, .. }) => fault(State::HomingFailed, cause.what, cause.cure),
            // The request that would have cleared the error was lost.
            Some(Motion { target: None, .. }) => {
                io.report(0, Observation::NotHomed(cause.clone()));
                Observation::Locked(cause)
            }
            _ => Observation::Locked(cause),
        };
        io.report(0, news);
        io.report(0, NO_POSITION);
    }

    fn on_idle(&mut self, reading: PointMm, io: &mut Io) {
        let tolerance_mm = self.machine().tolerance_mm;
        let agrees = |other: PointMm| near(other, reading, tolerance_mm);
        let at = match (self.rest, self.unconfirmed.take()) {
            (Some(rest), _) if agrees(rest) => rest,
            (_, Some((before, _))) if agrees(before) => reading,
            (_, Some((_, MOST_UNCONFIRMED))) => {
                let what =
                    format!("the stage's readings at rest differ by more than its tolerance of {tolerance_mm} mm");
                return self.on_error(Cause::new(what, "check its encoder, or raise the tolerance"), io);
            }
            (_, before) => {
                self.unconfirmed = Some((reading, before.map_or(0, |(_, count)| count + 1)));
                return self.link.ask(self.poll_request(io), io);
            }
        };
        self.rest = Some(at);
        if let Some(news) = self.motion.take().and_then(|motion| self.outcome(motion, at)) {
            io.report(0, news);
        }
        io.report(0, Observation::Resting { at, unbroken: true });
    }

    /// What there is to say of a motion that has ended `at`, beyond that.
    fn outcome(&self, motion: Motion, at: PointMm) -> Option<Observation> {
        let machine = self.machine();
        let (tolerance_mm, lost_request) =
            (machine.tolerance_mm, Cause::new("requests get lost", Cause::CHECK_THE_CABLE));
        let is_at = |point| near(at, point, tolerance_mm);
        match motion.target {
            _ if motion.halted => None,
            None if motion.began => Some(Observation::Homed(at, machine)),
            None => Some(Observation::NotHomed(lost_request)),
            Some(target) if is_at(target) => None,
            Some(_) if !motion.began && motion.from.is_some_and(is_at) => {
                Some(Observation::Refused { cause: lost_request, certain: true })
            }
            Some(target) => {
                let what = format!(
                    "a move to {target:.3?} mm ended at {at:.3?} mm, beyond the stage's tolerance of {tolerance_mm} mm"
                );
                Some(fault(
                    State::MoveFailed,
                    what,
                    "check the stage, its units, and that its moves return only at rest",
                ))
            }
        }
    }
}
