//! Asks Grbl for its status, and judges how old an answer may be: reports do not say which
//! question they answer.

use std::time::Duration;

use super::codec::QUERY;
use crate::driver::protocol::Io;

/// A reply that takes longer than this may leave several questions on their way at once.
const PROMPT: Duration = Duration::from_millis(50);
/// How long a slow reply is held against the link.
const GRUDGE: Duration = Duration::from_secs(4);

#[derive(Debug, Default)]
pub(super) struct Poller {
    asked_at: Duration,
    /// When to ask, or to ask again.
    due: Duration,
    waiting: bool,
    /// Summed from the waits that ran out, so that a host which was suspended blames nobody.
    pub unanswered: Duration,
    /// The longest recent round trip, if it was slow, and until when it counts.
    lag: Duration,
    lag_until: Duration,
    /// Answers to questions from before this time do not count.
    fence: Duration,
    stale: bool,
}

impl Poller {
    pub fn deadline(&self) -> Duration {
        self.due
    }

    /// Asks if it is time, and says whether the last question went unanswered.
    pub fn tick(&mut self, patience: Duration, io: &mut Io) -> bool {
        if io.now < self.due {
            return false;
        }
        let missed = self.waiting;
        if missed {
            self.unanswered += self.due - self.asked_at;
        }
        (self.asked_at, self.due, self.waiting) = (io.now, io.now + patience, true);
        io.write(QUERY);
        missed
    }

    /// Asks as soon as no question is open.
    pub fn hurry(&mut self) {
        if !self.waiting {
            self.due = Duration::ZERO;
        }
    }

    /// Asks now. Earlier questions were ignored for a good reason.
    pub fn insist(&mut self) {
        (self.waiting, self.due, self.unanswered) = (false, Duration::ZERO, Duration::ZERO);
    }

    /// From now on only answers to new questions count.
    pub fn fence(&mut self, now: Duration) {
        (self.fence, self.stale) = (now, self.waiting);
    }

    pub fn note_round_trip(&mut self, time: Duration, now: Duration) {
        if time > PROMPT {
            self.lag = if now < self.lag_until { self.lag.max(time) } else { time };
            self.lag_until = now + GRUDGE;
        }
    }

    /// An answer has come. Says whether it counts. The next question follows at once, unless
    /// `rest` is called.
    pub fn answered(&mut self, now: Duration) -> bool {
        if !self.unanswered.is_zero() {
            self.note_round_trip(self.unanswered + (now - self.asked_at), now);
        }
        self.insist();
        !std::mem::take(&mut self.stale) && (now >= self.lag_until || now > self.fence + self.lag)
    }

    pub fn rest(&mut self, interval: Duration) {
        self.due = self.asked_at + interval;
    }
}
