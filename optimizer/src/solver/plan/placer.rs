//! The plans of one solve, and which of two is better.

use super::channels::{Channels, Service};
use crate::channel::Point;
use crate::kernels::Threads;
use crate::solver::budget::WorkBudget;
use crate::solver::problem::{Goal, PER_DB, Problem, UserModel};
use crate::solver::settings::{Algorithm, Settings};
use crate::solver::solution::{Ending, Iteration, merit};

/// How much of a solve one search for a placement may take.
#[derive(Clone, Copy)]
pub struct Allowance {
    /// The share of the work that is left.
    pub work: f64,
    /// The share of the effort in the settings.
    pub effort: f64,
    /// What runs in the place of the algorithm in the settings.
    pub algorithm: Option<Algorithm>,
}

impl Allowance {
    /// The first search, when it starts within the power limits and is likely to be the only one.
    pub const MAIN: Self = Allowance { work: 0.9, effort: 1.0, algorithm: None };
    /// The first search, when users may have to be left out and the rest placed again.
    pub const FIRST_OF_SEVERAL: Self = Allowance { work: 0.5, ..Self::MAIN };
    /// The search that tries to fit in one more user.
    pub const TRIAL: Self = Allowance { work: 0.2, effort: 0.5, ..Self::MAIN };
    /// The search for the users that were chosen in the end.
    pub const LAST: Self = Allowance { work: 1.0, ..Self::MAIN };
}

/// A placement and the users served at it.
#[derive(Clone)]
pub struct Plan<'a> {
    pub channels: Channels<'a>,
    pub service: Service,
}

/// Runs the searches of one solve, and compares their plans.
pub struct Placer<'a> {
    pub problem: &'a Problem,
    pub settings: &'a Settings,
    pub threads: &'a Threads,
    pub users: Vec<UserModel>,
    pub start_m: Vec<Point>,
    /// Whether the slides stand at `start_m`, and whether an earlier search put them there.
    pub tracking: bool,
    pub may_be_brief: bool,
    pub budget: WorkBudget<'a>,
    pub observer: Option<&'a mut dyn FnMut(&Iteration)>,
    /// What the searches are for. Under a rate goal, that is at first the least power for the floors.
    pub goal: Goal,
    pub ended: Ending,
    pub iterations: usize,
}

impl<'a> Placer<'a> {
    /// `plan`, which has the least powers, with the powers of the goal.
    pub fn shared(&mut self, plan: Plan<'a>) -> Plan<'a> {
        if !self.goal.is_rate() {
            return plan;
        }
        Plan { service: plan.channels.share(plan.service, &mut self.budget), channels: plan.channels }
    }

    pub fn merit(&self, plan: &Plan) -> Vec<i32> {
        merit(self.problem.scene(), plan.service.users.iter().copied())
    }

    /// The goal's cost, and that of travel.
    fn cost(&self, plan: &Plan) -> f64 {
        let distance = |&user: &usize| (plan.channels.positions_m[user] - self.start_m[user]).norm();
        let (scene, Service { users, powers_w, rates_bps_hz, .. }) = (self.problem.scene(), &plan.service);
        let of_array =
            plan.channels.scene.antennas_m.iter().zip(&scene.antennas_m).map(|(at_m, stood_m)| (at_m - stood_m).norm());
        let travel = users.iter().map(distance).chain(of_array).sum::<f64>() / scene.wavelength_m;
        let travel_db = self.settings.min_saving_db + self.settings.travel_db_per_wavelength * travel;
        self.goal.cost(powers_w.iter().sum(), rates_bps_hz.iter().copied(), users.len())
            + if self.tracking && travel > 0.0 { PER_DB * travel_db } else { 0.0 }
    }

    /// `challenger` if it keeps the limits, and `holder` breaks them, serves fewer users or costs more.
    pub fn better(&self, holder: Plan<'a>, challenger: Plan<'a>) -> Plan<'a> {
        let (scene, cheaper) = (self.problem.scene(), self.cost(&challenger) < self.cost(&holder));
        // Under uncertainty the search has judged by the expected power, which is not the power on the estimate.
        let sampled = holder.service.users.iter().any(|&user| !self.users[user].uncertainty.is_exact());
        let judged = sampled && challenger.service.users == holder.service.users;
        let (merit, to_beat) = (self.merit(&challenger), self.merit(&holder));
        let wins = !holder.service.within_limits(scene) || merit > to_beat || (merit == to_beat && (cheaper || judged));
        if wins && challenger.service.within_limits(scene) { challenger } else { holder }
    }
}
