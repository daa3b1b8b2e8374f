//! Whom to serve, with the antennas where they are.

use nalgebra::DVector;
use num_complex::Complex64;

use super::channels::{Channels, Service};
use crate::solver::budget::WorkBudget;
use crate::solver::settings::Combining;
use crate::solver::solution::merit;

/// The work allowed for improving on the greedy choice. It tries every choice that could win among a dozen users.
const BACKTRACKING_WORK: f64 = 2e7;

/// So little work that admission does it even when the search has been cut short.
const GRACE_WORK: f64 = 2e6;
/// From so many antennas on, it pays to choose among channels with fewer dimensions.
const LARGE_ARRAY: usize = 64;

/// Whether power limits and the error count.
#[derive(Clone, Copy, PartialEq)]
pub enum PowerLimits {
    Kept,
    Ignored,
}

impl Channels<'_> {
    /// Serves as many of `candidates` as it can find, by priority.
    pub fn admit(&self, candidates: &[usize], limits: PowerLimits, budget: &mut WorkBudget) -> Service {
        let possible = |&user: &usize| {
            let alone = self.alone_w(user);
            alone.is_finite() && (limits == PowerLimits::Ignored || alone <= self.limit_w(user))
        };
        let candidates: Vec<usize> = candidates.iter().copied().filter(possible).collect();
        let mut choice = SubsetSearch::new(self, limits, budget);
        if choice.fits(&candidates) {
            return choice.best;
        }
        let (antennas, users) = self.directions[0].shape();
        if antennas < LARGE_ARRAY.max(2 * users) || self.is_wide() || self.outage.is_some() {
            return choice.search(candidates);
        }
        // With H = QR, the columns of R have the same inner products in fewer dimensions.
        let usable = self.directions[0].map(|entry| if entry.is_finite() { entry } else { Complex64::ZERO });
        let mut reduced = self.clone();
        reduced.directions[0] = usable.qr().unpack_r();
        let mut chosen = SubsetSearch::new(&reduced, limits, choice.budget).search(candidates).users;
        // Rounding could tip a set that only just fitted.
        while !choice.fits(&chosen) {
            chosen.pop();
        }
        choice.best
    }

    /// Orders users by priority, then by the share of its limit that each needs beside those before it. Of a band, the
    /// middle subband decides.
    pub fn cheapest_first(&self, mut rest: Vec<usize>, budget: &mut WorkBudget) -> Vec<usize> {
        let users = &self.scene.users;
        let loosest = users.iter().filter_map(|user| user.max_power_w).reduce(f64::max).unwrap_or(1.0);
        let directions = &self.directions[self.directions.len() / 2];
        budget.spend((rest.len().pow(2) * directions.nrows()) as f64);
        // The channels, whitened against the users chosen so far.
        let mut whitened: Vec<DVector<Complex64>> = directions.column_iter().map(Into::into).collect();
        let gain = |channel: &DVector<Complex64>| if self.is_wide() { channel.norm_squared().max(1e-100) } else { 1.0 };
        let mut gains: Vec<f64> = whitened.iter().map(gain).collect();
        let mut order = Vec::with_capacity(rest.len());
        loop {
            let share = |user: usize| self.alone_w(user) / gains[user] / users[user].max_power_w.unwrap_or(loosest);
            let first = (0..rest.len()).min_by(|&a, &b| {
                let (a, b) = (rest[a], rest[b]);
                users[b].priority.cmp(&users[a].priority).then(share(a).total_cmp(&share(b)))
            });
            let Some(next) = first.map(|index| rest.remove(index)) else { return order };
            order.push(next);
            let chosen = whitened[next].clone();
            let left = if self.combining == Combining::Mmse { (1.0 + self.target(next)).sqrt().recip() } else { 1e-6 };
            for &user in &rest {
                let overlap = chosen.dotc(&whitened[user]) * ((left - 1.0) / gains[next]);
                whitened[user].axpy(overlap, &chosen, Complex64::ONE);
                gains[user] = whitened[user].norm_squared().max(1e-100);
            }
        }
    }
}

/// A branch-and-bound search for the best users to serve. Any part of a set that fits also fits.
struct SubsetSearch<'a, 'b, 'c> {
    channels: &'a Channels<'a>,
    limits: PowerLimits,
    budget: &'b mut WorkBudget<'c>,
    best: Service,
    spent: f64,
    /// What had been spent when the greedy choice was complete.
    greedy_work: Option<f64>,
}

impl<'a, 'b, 'c> SubsetSearch<'a, 'b, 'c> {
    fn new(channels: &'a Channels<'a>, limits: PowerLimits, budget: &'b mut WorkBudget<'c>) -> Self {
        SubsetSearch { channels, limits, budget, best: Service::default(), spent: 0.0, greedy_work: None }
    }

    /// Chooses among `candidates`, which do not all fit.
    fn search(mut self, candidates: Vec<usize>) -> Service {
        let order = self.channels.cheapest_first(candidates, self.budget);
        let (mut fitting, mut failing) = (0, order.len());
        while failing - fitting > 1 && !(self.must_stop() && fitting > 0) {
            let middle = if self.must_stop() { failing / 4 } else { (fitting + failing) / 2 }.max(1);
            *(if self.fits(&order[..middle]) { &mut fitting } else { &mut failing }) = middle;
        }
        self.extend(&mut Vec::new(), &order, fitting);
        self.best
    }

    fn must_stop(&self) -> bool {
        self.spent > GRACE_WORK && self.budget.ending().is_some()
    }

    fn beats_best(&self, users: impl IntoIterator<Item = usize>) -> bool {
        merit(&self.channels.scene, users) > merit(&self.channels.scene, self.best.users.iter().copied())
    }

    /// Whether `users` can be served together. Remembers the best that could.
    fn fits(&mut self, users: &[usize]) -> bool {
        let mut users = users.to_vec();
        users.sort_unstable();
        let before = self.budget.spent();
        let service = self.channels.serve(&users, self.budget);
        self.spent += self.budget.spent() - before;
        let Some(service) = service else { return false };
        let fits = self.limits == PowerLimits::Ignored || service.within_limits(&self.channels.scene);
        if fits && self.beats_best(users) {
            self.best = service;
        }
        fits
    }

    /// Tries `chosen` with and then without each of `rest`, of which the first `fitting` are known to fit.
    fn extend(&mut self, chosen: &mut Vec<usize>, rest: &[usize], mut fitting: usize) {
        for (index, &user) in rest.iter().enumerate() {
            let spent = self.greedy_work.map_or(0.0, |greedy| self.spent - greedy);
            let promising = self.beats_best(chosen.iter().chain(&rest[index..]).copied());
            if !promising || spent > BACKTRACKING_WORK || self.must_stop() {
                break;
            }
            chosen.push(user);
            if fitting > 0 || self.fits(chosen) {
                self.extend(chosen, &rest[index + 1..], fitting.saturating_sub(1));
            }
            chosen.pop();
            fitting = 0;
        }
        self.greedy_work.get_or_insert(self.spent);
    }
}
