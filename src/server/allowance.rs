//! What clients may use: messages a second, and memory for unfinished messages.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

/// Each connection may buffer this much whatever the others do.
const OWN_BYTES: usize = 256 << 10;
const SHARED_BYTES: usize = 96 << 20;

/// A token bucket that holds two seconds' worth.
pub struct MessageRate {
    per_s: f64,
    tokens: f64,
    filled: Instant,
}

impl MessageRate {
    pub fn new(per_s: u32, now: Instant) -> Self {
        MessageRate { per_s: per_s.into(), tokens: 2.0 * f64::from(per_s), filled: now }
    }

    pub fn allows(&mut self, now: Instant) -> bool {
        self.tokens = (self.tokens + (now - self.filled).as_secs_f64() * self.per_s).min(2.0 * self.per_s);
        self.filled = now;
        let allowed = self.tokens >= 1.0;
        self.tokens -= f64::from(allowed);
        allowed
    }
}

#[derive(Default)]
pub struct BufferBudget {
    used: AtomicUsize,
}

/// One connection's part of the budget, given back when dropped.
pub struct BufferShare<'a> {
    budget: &'a BufferBudget,
    bytes: usize,
}

impl BufferBudget {
    pub fn share(&self) -> BufferShare<'_> {
        BufferShare { budget: self, bytes: 0 }
    }
}

impl BufferShare<'_> {
    /// Whether the connection may hold `buffered` bytes. If not, it holds none of the budget.
    pub fn resize(&mut self, buffered: usize) -> bool {
        let (held, wanted) = (self.bytes, buffered.saturating_sub(OWN_BYTES));
        let mut fits = true;
        let _ = self.budget.used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |used| {
            fits = used - held + wanted <= SHARED_BYTES;
            Some(used - held + if fits { wanted } else { 0 })
        });
        self.bytes = if fits { wanted } else { 0 };
        fits
    }
}

impl Drop for BufferShare<'_> {
    fn drop(&mut self) {
        self.resize(0);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_burst_is_capped_and_the_rate_comes_back() {
        let start = Instant::now();
        let mut rate = MessageRate::new(10, start);
        assert_eq!((0..100).filter(|_| rate.allows(start)).count(), 20);
        assert_eq!((0..100).filter(|_| rate.allows(start + Duration::from_millis(550))).count(), 5);
    }

    #[test]
    fn a_spent_budget_still_lets_small_messages_through() {
        let budget = BufferBudget::default();
        let (mut hog, mut other) = (budget.share(), budget.share());
        assert!(hog.resize(SHARED_BYTES + OWN_BYTES));
        assert!(other.resize(OWN_BYTES));
        assert!(!other.resize(OWN_BYTES + 1));
        drop(hog);
        assert!(other.resize(16 << 20));
    }
}
