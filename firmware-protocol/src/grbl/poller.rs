//! Asks Grbl for its status, and judges how old an answer may be: reports do not say which
//! question they answer.

use std::time::Duration;

use super::codec::QUERY;
use crate::driver::protocol::{Io, SILENCE};

/// A reply that takes longer than this may leave several questions on their way at once.
const PROMPT: Duration = Duration::from_millis(50);

#[derive(Debug, Default)]
pub(super) struct Poller {
    asked_at: Duration,
    /// When to ask, or to ask again.
    due: Duration,
    waiting: bool,
    /// Summed from the waits that ran out, so that a host which was suspended blames nobody.
    pub unanswered: Duration,
    /// The longest slow round trip since the link last proved to be quick.
    lag: Duration,
    /// No earlier question can have been on its way when the last was asked.
    asked_alone: bool,
    /// Answers to questions from before this time do not count.
    fence: Duration,
    stale: bool,
}

impl Poller {
    /// Forgets the questions, but not how slow the link is.
    pub fn restart(&mut self) {
        *self = Poller { lag: self.lag, asked_at: self.asked_at, ..Poller::default() };
    }

    pub fn lag(&self) -> Duration {
        self.lag
    }

    pub fn deadline(&self) -> Duration {
        self.due
    }

    /// Asks if it is time, and says whether the last question went unanswered.
    pub fn tick(&mut self, patience: Duration, io: &mut Io) -> bool {
        if io.now < self.due {
            return false;
        }
        let missed = self.waiting;
        self.asked_alone = !missed && io.now >= self.asked_at + self.lag;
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

    pub fn note_round_trip(&mut self, time: Duration) {
        if time > PROMPT {
            self.lag = self.lag.max(time).min(SILENCE);
        }
    }

    /// An answer has come. Says whether it counts. The next question follows at once, unless
    /// `rest` or `drain` is called.
    pub fn answered(&mut self, now: Duration) -> bool {
        let wait = self.unanswered + (now - self.asked_at);
        if self.waiting && self.asked_alone {
            self.lag = Duration::ZERO;
        }
        if !self.unanswered.is_zero() {
            self.note_round_trip(wait);
        }
        self.insist();
        !std::mem::take(&mut self.stale) && now >= self.fence + self.lag
    }

    pub fn rest(&mut self, interval: Duration) {
        self.due = self.asked_at + interval;
    }

    /// Rests for long enough that the next answer shows whether the link is still slow.
    pub fn drain(&mut self, interval: Duration) {
        self.rest(interval.max(self.lag));
    }
}
