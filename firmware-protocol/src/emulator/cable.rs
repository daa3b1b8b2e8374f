//! One direction of a serial link, with its delay and its faults.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Impairments {
    pub cut: bool,
    pub noise: f64,
    pub delay: Duration,
    pub split: bool,
}

#[derive(Debug, Default)]
pub(super) struct Wire {
    pub impairments: Impairments,
    latency: Duration,
    bytes: Vec<u8>,
    /// The arrival time and length of each piece of `bytes`. A piece waits for those before it.
    pieces: VecDeque<(Duration, usize)>,
}

impl Wire {
    pub fn new(latency: Duration) -> Self {
        Wire { latency, ..Wire::default() }
    }

    pub fn send(&mut self, now: Duration, bytes: &[u8], random: &mut Xoshiro256PlusPlus) {
        let Impairments { cut, noise, delay, split } = self.impairments;
        if cut {
            return;
        }
        let before = self.bytes.len();
        if noise > 0.0 {
            self.bytes.extend(bytes.iter().filter_map(|&byte| {
                if random.random::<f64>() >= noise {
                    return Some(byte);
                }
                random.random::<bool>().then(|| byte ^ 1 << random.random_range(0..8))
            }));
        } else {
            self.bytes.extend_from_slice(bytes);
        }
        let (mut left, mut arrival) = (self.bytes.len() - before, now + self.latency + delay);
        while left > 0 {
            let length = if split { random.random_range(1..=left.min(24)) } else { left };
            arrival = self.pieces.back().map_or(arrival, |&(last, _)| last.max(arrival));
            self.pieces.push_back((arrival, length));
            (left, arrival) = (left - length, arrival + Duration::from_millis(1));
        }
    }

    pub fn next_arrival(&self) -> Duration {
        self.pieces.front().map_or(Duration::MAX, |&(time, _)| time)
    }

    /// Appends to `out` what has arrived by `now`.
    pub fn deliver(&mut self, now: Duration, out: &mut Vec<u8>) {
        while let Some((_, length)) = self.pieces.pop_front_if(|(time, _)| *time <= now) {
            out.extend_from_slice(&self.bytes[..length]);
            self.bytes.drain(..length);
        }
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.pieces.clear();
    }
}
