//! Shares the power out among users that can be served, for a rate goal.

use std::f64::consts::LN_2;

use super::channels::{Channels, Service};
use crate::solver::budget::WorkBudget;
use crate::solver::link::{Allocation, highest_rates, rates_of};
use crate::solver::problem::{Precision, RateCost, limit_w, sinr_target};

/// Powers in watts are this much under those that were found, so that rounding cannot take them over a bound.
const UNDER_THE_BOUNDS: f64 = 1.0 - 1e-13;

impl Channels<'_> {
    /// The rate goal of `users`, whose units of power have so many watts.
    pub fn rate_cost(&self, users: &[usize], units_w: impl Iterator<Item = f64>, precision: Precision) -> RateCost {
        let terms = users.iter().map(|&user| &self.scene.users[user]).zip(units_w);
        let terms = terms.map(|(user, unit_w)| [sinr_target(user), limit_w(user), unit_w]);
        RateCost::new(self.problem.goal(), terms, self.total_limit_w(), precision)
    }

    /// The best powers for the users of `least`, which meets their floors with the least power. If that breaks a limit,
    /// or the goal is the least power, it stays as it is.
    pub fn share(&self, least: Service, budget: &mut WorkBudget) -> Service {
        if !self.problem.goal().is_rate() || least.users.is_empty() || !least.within_limits(&self.scene) {
            return least;
        }
        let (channels, units_w, work) = (&self.of(&least.users), &self.units_w(&least.users), &mut 0.0);
        let goal = &self.rate_cost(&least.users, units_w.iter().copied(), Precision::EXACT);
        let (link, enough) = ((&channels[..], self.downlink_units(units_w)), || {
            least.powers_w.iter().zip(units_w).map(|(watts, unit_w)| watts / unit_w).collect::<Vec<_>>()
        });
        let service = |Allocation { powers, rates }| {
            let powers_w =
                powers.snr.iter().zip(units_w).map(|(snr, unit_w)| snr * unit_w * UNDER_THE_BOUNDS).collect();
            let rates_bps_hz = rates.iter().map(|rate| rate / LN_2).collect();
            Some(Service { powers_w, combiners: powers.combiners, rates_bps_hz, ..least.clone() }).filter(|service| {
                service.within_limits(&self.scene) && service.powers_w.iter().sum::<f64>() <= self.total_limit_w()
            })
        };
        // A climb from everybody's full power may end short of a floor. One from the floors starts above them.
        let shared = highest_rates(link, goal, None, work).and_then(service);
        let shared = shared.or_else(|| highest_rates(link, goal, Some(enough()), work).and_then(service));
        budget.spend(*work);
        shared.unwrap_or_else(|| {
            let rates = rates_of(link, &least.combiners, &enough());
            Service { rates_bps_hz: rates.iter().map(|rate| rate / LN_2).collect(), ..least.clone() }
        })
    }

    /// Error is no signal, yet a rate goal would turn any difference between two channels into a rate. So for as long as
    /// the rates of `service` rest on error, this leaves out the user with no floor that the others take the most from.
    pub fn believable(&self, mut service: Service, budget: &mut WorkBudget) -> Service {
        while !self.errors.is_empty() && !service.rates_bps_hz.is_empty() {
            let on = Vec::from_iter((0..service.users.len()).filter(|&k| service.powers_w[k] > 0.0));
            let users: Vec<usize> = on.iter().map(|&k| service.users[k]).collect();
            let sinrs: Vec<f64> = on.iter().map(|&k| (service.rates_bps_hz[k] * LN_2).exp_m1()).collect();
            let snr: Vec<f64> =
                on.iter().zip(&users).map(|(&k, &user)| service.powers_w[k] / self.unit_power_w[user]).collect();
            if users.len() < 2 || self.are_separated(&users, (&self.of(&users), &sinrs), &snr, &mut 0.0) {
                break;
            }
            let kept = |i: usize| sinrs[i] / snr[i];
            let floorless = (0..users.len()).filter(|&i| self.scene.users[users[i]].rate_bps_hz == 0.0);
            let Some(worst) = floorless.min_by(|&a, &b| kept(a).total_cmp(&kept(b))) else {
                // The floors alone have passed the same test.
                return self.serve(&service.users, budget).unwrap_or(service);
            };
            let rest = Vec::from_iter(service.users.iter().copied().filter(|&user| user != users[worst]));
            let Some(least) = self.serve(&rest, budget) else { break };
            service = self.share(least, budget);
        }
        service
    }
}
