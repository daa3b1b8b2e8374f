//! The one line that is in flight: sending it, its acknowledgement, and giving it up.

use std::time::Duration;

use super::{Grbl, GrblTask, PATIENCE, Phase, Sent};
use crate::grbl::codec::{self, ReportedState};
use crate::grbl::dialect::BEYOND_SOFT_LIMITS;
use crate::protocol::{Conversation, Io, Observation, SILENCE};

/// How long a line may go unacknowledged before it is taken for lost.
pub(super) const ACKNOWLEDGEMENT: Duration = Duration::from_secs(1);

impl Grbl {
    pub(super) fn send(&mut self, kind: Sent, bytes: &[u8], io: &mut Io) {
        io.write(bytes);
        // During the handshake it is not yet known how slow the link is.
        let slow = kind == Sent::Question || self.poller.may_be_slow();
        let wait = if slow { SILENCE } else { ACKNOWLEDGEMENT };
        (self.line, self.sent_at) = (Some((kind, io.now + wait)), io.now);
    }

    pub(super) fn end_scaling(&mut self, again: bool, io: &mut Io) {
        self.may_scale = false;
        self.send(Sent::EndScaling { again }, codec::END_SCALING, io);
    }

    pub(super) fn on_acknowledgement(&mut self, error: Option<u16>, io: &mut Io) {
        let Some((sent, _)) = self.line.take() else { return };
        self.lines_lost = 0;
        if matches!(sent, Sent::Jog | Sent::Spoiler) {
            self.poller.note_acknowledgement(io.now - self.sent_at);
        }
        match (sent, &mut self.task) {
            (Sent::Question, _) => return self.end_answer(io),
            // The error may be an earlier line's, which grblHAL repeats.
            (Sent::EndScaling { again: false }, _) if error.is_some() => {
                return self.send(Sent::ForgetError, codec::FORGET_ERROR, io);
            }
            (Sent::ForgetError, _) => return self.end_scaling(true, io),
            // A cancel that overtook its jog did nothing.
            (Sent::Jog, GrblTask::Halt) => io.intervene(codec::JOG_CANCEL),
            (Sent::Jog, _) => {
                if let Some(code) = error {
                    let cause = self.dialect.refusal("moves are", code);
                    io.report(0, Observation::Refused { cause, certain: code == BEYOND_SOFT_LIMITS });
                }
            }
            (Sent::Home, GrblTask::Home(cycle)) => {
                (cycle.acknowledged, cycle.error, self.unbroken) = (error.is_none(), error, true);
                cycle.was_deaf = !self.poller.unanswered.is_zero();
                self.poller.insist();
                self.poller.forget_older(SILENCE, PATIENCE);
            }
            (Sent::Home | Sent::Spoiler | Sent::EndScaling { .. }, _) => {}
        }
        self.filter.interrupt();
        self.poller.hurry();
        if let Some(order) = self.queued.take() {
            self.order(0, order, io);
        }
    }

    pub(super) fn give_up_line(&mut self, sent: Sent, io: &mut Io) {
        let homes = sent == Sent::Home && (self.mode == ReportedState::Home || !self.poller.unanswered.is_zero());
        if homes || self.holds.is_paused() {
            self.line = Some((sent, io.now + ACKNOWLEDGEMENT));
            return;
        }
        self.lines_lost += 1;
        if self.lines_lost >= 2 && self.mode == ReportedState::Idle && self.poller.unanswered.is_zero() {
            // It reports but takes no lines: see `unwedge`. A cycle start would run those lines late.
            self.lines_lost = 0;
            self.reset(io);
        } else if sent == Sent::Question {
            (self.phase, self.line) = (Phase::Hailing, None);
        } else {
            // If only its end was lost, the line is still there, waiting for the next one.
            self.send(if sent == Sent::Jog { Sent::Jog } else { Sent::Spoiler }, codec::SPOIL, io);
        }
    }
}
