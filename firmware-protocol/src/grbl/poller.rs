//! Asks Grbl for its status, and judges how old an answer may be.
//!
//! A report does not say which question it answers, so questions and answers are counted. A lost
//! question makes later answers seem older than they are, which delays a reading but never
//! lets an old one pass for new.

use std::time::Duration;

use crate::protocol::Io;

/// A question that has had no answer for this long will never get one.
const FORGOTTEN: Duration = Duration::from_secs(2);
/// This is more questions than can be asked in that time.
const MOST_OPEN: u32 = 64;
/// A link that acknowledges three lines running this quickly holds no old answers.
const PROMPT: Duration = Duration::from_millis(50);

#[derive(Debug, Default)]
pub(super) struct Poller {
    asked_at: Duration,
    /// When to ask, or to ask again.
    due: Duration,
    /// No answer has come since the last question.
    waiting: bool,
    /// Summed from the waits that ran out, so that a host's own suspension does not count as silence.
    pub unanswered: Duration,
    /// How many answers may still be on their way, and how many of those do not count.
    open: u32,
    stale: u32,
    prompt_lines: u32,
}

impl Poller {
    pub fn deadline(&self) -> Duration {
        self.due
    }

    /// Asks if it is time, and says whether the last question went unanswered.
    pub fn tick(&mut self, patience: Duration, query: &[u8], io: &mut Io) -> bool {
        if io.now < self.due {
            return false;
        }
        let missed = self.waiting;
        if missed {
            self.unanswered += self.due - self.asked_at;
        } else if io.now >= self.asked_at + FORGOTTEN {
            self.limit_open(0);
        }
        (self.asked_at, self.due, self.waiting) = (io.now, io.now + patience, true);
        self.open = MOST_OPEN.min(self.open + 1);
        io.write(query);
        missed
    }

    /// Asks as soon as no question is open.
    pub fn hurry(&mut self) {
        if !self.waiting {
            self.due = Duration::ZERO;
        }
    }

    /// Asks now, and does not count earlier questions as unanswered: the controller was busy.
    pub fn insist(&mut self) {
        (self.waiting, self.due, self.unanswered) = (false, Duration::ZERO, Duration::ZERO);
    }

    /// From now on only answers to new questions count.
    pub fn fence(&mut self) {
        self.stale = self.open;
    }

    pub fn may_be_slow(&self) -> bool {
        self.open > 1
    }

    /// No answer can be on its way to a question from more than `age` ago.
    pub fn forget_older(&mut self, age: Duration, patience: Duration) {
        self.limit_open(1 + age.min(FORGOTTEN).div_duration_f64(patience) as u32);
    }

    fn limit_open(&mut self, most: u32) {
        self.stale = self.stale.saturating_sub(self.open.saturating_sub(most));
        self.open = self.open.min(most);
    }

    pub fn note_acknowledgement(&mut self, round_trip: Duration) {
        self.prompt_lines = if round_trip < PROMPT { self.prompt_lines.saturating_add(1) } else { 0 };
        if self.prompt_lines >= 3 {
            self.prompt_lines = 0;
            self.limit_open(self.waiting.into());
        }
    }

    /// An answer has come. Says whether it counts. The next question follows at once, unless
    /// `rest` or `idle` is called.
    pub fn answered(&mut self) -> bool {
        let counts = self.stale == 0;
        (self.open, self.stale) = (self.open.saturating_sub(1), self.stale.saturating_sub(1));
        self.insist();
        counts
    }

    /// Puts the next question off until `interval` after the last.
    pub fn rest(&mut self, interval: Duration) {
        self.due = self.asked_at + interval;
    }

    /// Like `rest`, but while questions are open it waits long enough for them to be forgotten.
    pub fn idle(&mut self, interval: Duration) {
        self.rest(if self.open > 0 { FORGOTTEN } else { interval });
    }
}
