//! Keeps something that repeats from flooding the log.

use std::collections::HashMap;
use std::time::{Duration, Instant};

const BURST: u32 = 5;
const INTERVAL: Duration = Duration::from_secs(60);

/// Lets each key through five times, and from then on once a minute.
#[derive(Default)]
pub struct Throttle {
    /// For each key: the time at which it may pass five times again, and how often it has been held back.
    keys: HashMap<String, (Instant, u64)>,
}

impl Throttle {
    /// If this one may be logged, how many before it were not. Keys must come from a bounded set.
    pub fn admit(&mut self, now: Instant, key: &str) -> Option<u64> {
        let (rested, suppressed) = self.keys.entry(key.to_owned()).or_insert((now, 0));
        if *rested > now + INTERVAL * (BURST - 1) {
            *suppressed += 1;
            return None;
        }
        *rested = now.max(*rested) + INTERVAL;
        Some(std::mem::take(suppressed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_hour_of_one_fault_a_second_is_a_line_a_minute_and_all_are_counted() {
        let (mut throttle, start) = (Throttle::default(), Instant::now());
        let lines: Vec<u64> = (0..=3600).filter_map(|s| throttle.admit(start + Duration::from_secs(s), "a")).collect();
        assert_eq!(lines.len(), 5 + 60);
        assert_eq!(lines.len() as u64 + lines.iter().sum::<u64>(), 3601);
        assert_eq!(throttle.admit(start + Duration::from_secs(3600), "another"), Some(0));
    }
}
