//! What ends a search early: counted work, which is repeatable, and the clock, which is not.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::settings::Settings;
use super::solution::Ending;

/// Complex multiply-adds, each on a whole SIMD register, that a solve may spend at effort 1: a few seconds.
const WORK: f64 = 3e9;
/// A lower effort shortens the search, but leaves admission and the descent this share of that work.
const LEAST_EFFORT: f64 = 0.25;

/// The work and the time that a solve has left.
#[derive(Clone, Copy)]
pub struct WorkBudget<'a> {
    /// What may be spent in all.
    allowance: f64,
    spent: f64,
    deadline: Option<Instant>,
    interrupt: &'a AtomicBool,
}

impl<'a> WorkBudget<'a> {
    pub fn new(settings: &Settings, interrupt: &'a AtomicBool) -> Self {
        let allowed = settings.deadline_ms.and_then(|ms| Duration::try_from_secs_f64(ms / 1e3).ok());
        let deadline = allowed.and_then(|allowed| Instant::now().checked_add(allowed));
        WorkBudget { allowance: WORK * settings.effort.max(LEAST_EFFORT), spent: 0.0, deadline, interrupt }
    }

    pub fn work_left(&self) -> f64 {
        (self.allowance - self.spent).max(0.0)
    }

    pub fn spent(&self) -> f64 {
        self.spent
    }

    pub fn spend(&mut self, work: f64) {
        self.spent += work;
    }

    /// The same deadline and interrupt, for work that has been counted beforehand.
    pub fn clock_only(&self) -> Self {
        WorkBudget { allowance: f64::INFINITY, ..*self }
    }

    pub fn without_deadline(self) -> Self {
        WorkBudget { deadline: None, ..self }
    }

    /// Runs `job` on no more than `share` of the work that is left.
    pub fn lend<T>(&mut self, share: f64, job: impl FnOnce(&mut Self) -> T) -> T {
        let whole = self.allowance;
        self.allowance -= self.work_left() * (1.0 - share);
        let outcome = job(self);
        self.allowance = whole;
        outcome
    }

    /// Why the search must end now, if it must.
    pub fn ending(&self) -> Option<Ending> {
        if self.interrupt.load(Ordering::Relaxed) {
            Some(Ending::Interrupted)
        } else if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            Some(Ending::Deadline)
        } else {
            (self.spent >= self.allowance).then_some(Ending::WorkLimit)
        }
    }
}
