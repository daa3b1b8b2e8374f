//! How far the fits of several users have come, and how they are told to stop.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

/// One user's fit, in the units that are counted.
const WHOLE: u64 = 1 << 20;
/// How long a fit takes is not known beforehand. It counts as half done after so many rounds of its search.
const HALF_WAY_ROUNDS: u64 = 24;

/// How far [`estimate_all_watched`](crate::estimate::estimate_all_watched) or a survey's fit has come.
/// Another thread reads it while they run. Each call starts it anew.
#[derive(Debug, Default)]
pub struct FitProgress {
    users: AtomicUsize,
    fitted: AtomicUsize,
    work: AtomicU64,
}

impl FitProgress {
    /// From 0 to 1. It never falls within a call. Every user counts the same, and one that is under way by a guess.
    pub fn share(&self) -> f64 {
        (self.work.load(Relaxed) as f64 / (WHOLE * self.users.load(Relaxed).max(1) as u64) as f64).min(1.0)
    }

    /// How many users have been fitted, and how many there are.
    pub fn users(&self) -> (usize, usize) {
        (self.fitted.load(Relaxed), self.users.load(Relaxed))
    }

    /// Whether users are being fitted just now.
    pub fn is_running(&self) -> bool {
        let (fitted, all) = self.users();
        fitted < all
    }

    pub(crate) fn begin(&self, users: usize) {
        self.work.store(0, Relaxed);
        self.fitted.store(0, Relaxed);
        self.users.store(users, Relaxed);
    }
}

/// What one user's fit has to do with its caller.
pub struct Watch<'a> {
    interrupt: &'a AtomicBool,
    progress: &'a FitProgress,
    rounds: AtomicU64,
}

impl<'a> Watch<'a> {
    pub fn new(interrupt: &'a AtomicBool, progress: &'a FitProgress) -> Watch<'a> {
        Watch { interrupt, progress, rounds: AtomicU64::new(0) }
    }

    pub fn is_interrupted(&self) -> bool {
        self.interrupt.load(Relaxed)
    }

    pub fn count_round(&self) {
        let before = self.rounds.fetch_add(1, Relaxed);
        self.progress.work.fetch_add(work_after(before + 1) - work_after(before), Relaxed);
    }

    #[cfg(test)]
    pub fn rounds(&self) -> u64 {
        self.rounds.load(Relaxed)
    }

    pub fn count_user(&self) {
        self.progress.work.fetch_add(WHOLE - work_after(self.rounds.load(Relaxed)), Relaxed);
        self.progress.fitted.fetch_add(1, Relaxed);
    }
}

fn work_after(rounds: u64) -> u64 {
    WHOLE * rounds / (rounds + HALF_WAY_ROUNDS)
}
