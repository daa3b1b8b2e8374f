//! The fault that stands, and how it ends.

use std::time::Duration;

use super::{Pilot, RETRY};
use crate::protocol::Cause;
use crate::slide::State;

/// A fault that keeps the slide from working.
#[derive(Debug)]
pub(super) struct StandingFault {
    pub state: State,
    pub advice: String,
    pub ends: Ends,
}

/// When a fault is over.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Ends {
    /// When the operator homes the slide.
    OnHome,
    /// When the controller gives an ordinary reading again.
    OnReading,
    /// On whichever of those comes first.
    OnReadingOrHome,
    At(Duration),
    /// When the settings, read again at this time, have been mended.
    OnIdentify(Duration),
}

impl Pilot {
    pub(super) fn waits_for_operator(&self) -> bool {
        self.fault.as_ref().is_some_and(|fault| fault.ends == Ends::OnHome)
    }

    /// Raises a fault, unless one stands that waits for the operator: the first says the most.
    fn raise(&mut self, state: State, advice: String, ends: Ends) {
        if !self.waits_for_operator() {
            self.fault = Some(StandingFault { state, advice, ends });
        }
        self.wants_home = false;
    }

    pub(super) fn wait_for_operator(&mut self, state: State, Cause { what, cure }: Cause) {
        self.raise(state, format!("{what}; {cure}, then run `movant home {{user}}`"), Ends::OnHome);
    }

    /// Raises a fault that passes by itself, and ends the present command.
    pub(super) fn suffer(&mut self, state: State, advice: String, ends: Ends) {
        self.raise(state, advice, ends);
        self.abandon();
    }

    pub(super) fn fail_move(&mut self, now: Duration, cause: Cause) {
        let pause = RETRY * (1 << self.failed_moves.min(2));
        self.failed_moves += 1;
        let advice = format!("{}; {}. The slide will be tried again", cause.what, cause.cure);
        self.suffer(State::MoveFailed, advice, Ends::At(now + pause));
        self.mishap = Some(cause);
    }
}
