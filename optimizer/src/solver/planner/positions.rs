//! From a plan to a search for better positions of its users, and back.

use std::f64::consts::PI;

use pulp::Arch;

use super::super::band::BandSearch;
use super::super::channels::{ErrorMargin, outage};
use super::super::objective::Candidate;
use super::super::place::PositionSearch;
use super::super::problem::{PlacementProblem, Uplink};
use super::super::{Iteration, Settings};
use super::{AdmissionSearch, Allowance, Plan};
use crate::channel::{Point, Region, Scene, Uncertainty};

/// Under an outage, each search prices the error at the best placement so far. There are at least so many.
const OUTAGE_SEARCHES: usize = 2;
/// Wrong directions turn the paths more, the further an antenna is from its reference. Under an outage there is a
/// search within each of these variances of the phases, for as long as that is less than the whole regions.
const PHASE_VARIANCES: [f64; 5] = [0.001, 0.003, 0.01, 0.03, 0.1];
/// Where an outage is out of reach, what power itself counts for beside the error that it causes.
const UNSAFE_POWER_PRICE: f64 = 0.1;

impl<'a> AdmissionSearch<'a> {
    /// Searches from `plan` for a better placement of its users. The result may break power limits and the outage.
    pub(super) fn place(&mut self, plan: Plan<'a>, allowance: Allowance) -> Plan<'a> {
        if outage(self.scene).is_none() {
            return self.search(self.scene, plan, allowance);
        }
        let exact = Scene { uncertainty: Uncertainty::default(), ..self.scene.clone() };
        let regions: Vec<Region> = self.uplinks.iter().map(|uplink| uplink.region).collect();
        let (mut best, reaches) = (plan, reaches(self.scene.uncertainty.aod, &regions));
        for (done, &reach) in reaches.iter().enumerate() {
            for (uplink, region) in self.uplinks.iter_mut().zip(&regions) {
                // The reach is that of the user with the largest error. A smaller error allows a longer one.
                let (own, largest) = (uplink.uncertainty.aod, self.scene.uncertainty.aod);
                let near = Region::cube(if own > 0.0 { reach * (largest / own) } else { f64::INFINITY });
                uplink.region = Region { min: region.clamp(near.min), max: region.clamp(near.max) };
            }
            let work = allowance.work / (reaches.len() - done) as f64;
            let found = self.search(&exact, best.clone(), Allowance { work, ..allowance });
            let stays_ahead = best.service.within_limits(self.scene)
                || (!found.service.margin.holds() && best.service.margin.holds());
            best = if stays_ahead { self.better(best, found) } else { found };
        }
        best
    }

    /// One search, on `scene`, which may leave out the error of the true one.
    fn search(&mut self, scene: &Scene, plan: Plan<'a>, allowance: Allowance) -> Plan<'a> {
        let users = &plan.service.users;
        if let Some(ending) = self.budget.ending() {
            self.ended = self.ended.max(ending);
            return plan;
        } else if users.is_empty() {
            return plan;
        }
        let uplinks: Vec<&Uplink> = users.iter().map(|&user| &self.uplinks[user]).collect();
        let inward = |positions_m: &[Point]| -> Vec<Point> {
            users.iter().map(|&user| self.uplinks[user].to_wavelengths(positions_m[user])).collect()
        };
        let mut problem =
            PlacementProblem::new(scene, self.settings, uplinks, self.tracking.then(|| inward(&self.start_m)));
        price_in_error(&mut problem, &plan);
        let start = inward(&plan.channels.positions_m).into_iter().zip(&problem.uplinks);
        let start: Vec<Point> = start.map(|(position, uplink)| uplink.region.clamp(position)).collect();
        let powers =
            plan.service.powers_w.iter().zip(&problem.uplinks).map(|(watts, uplink)| watts / uplink.unit_power_w);
        let mut candidate = Candidate {
            coordinates: start.iter().flatten().copied().collect(),
            powers: powers.collect::<Vec<_>>().repeat(problem.samples.len()),
            cost: f64::INFINITY,
        };
        let outward = |candidate: &Candidate| -> Vec<Point> {
            let position =
                |(k, &user): (usize, &usize)| problem.uplinks[k].to_metres(candidate.position(k), self.start_m[user]);
            users.iter().enumerate().map(position).collect()
        };
        let mut observer = self.observer.take();
        let observe = &mut |index: usize, candidate: &Candidate| {
            if let Some(observer) = &mut observer {
                let watts =
                    candidate.powers.iter().zip(&problem.uplinks).map(|(power, uplink)| power * uplink.unit_power_w);
                observer(&Iteration {
                    index,
                    users,
                    positions_m: &outward(candidate),
                    powers_w: &watts.collect::<Vec<_>>(),
                });
            }
        };
        let settings = &Settings { effort: allowance.effort * self.settings.effort, ..self.settings.clone() };
        let (ended, iterations) = self.budget.lend(allowance.work, |budget| {
            let search = PositionSearch {
                problem: &problem,
                settings,
                threads: self.threads,
                candidate: &mut candidate,
                budget,
                observe,
            };
            match plan.channels.offsets_hz.len() {
                1 => Arch::new().dispatch(search),
                subbands => BandSearch { search, subbands, resolving_subbands: scene.chosen_subbands() }.run(),
            }
        });
        self.ended = self.ended.max(ended);
        self.iterations += iterations;
        let mut channels = plan.channels.clone();
        users.iter().zip(outward(&candidate)).for_each(|(&user, position_m)| channels.place(user, position_m));
        match channels.serve(users, &mut self.budget) {
            Some(service) => Plan { channels, service },
            None => plan,
        }
    }
}

/// How many wavelengths from its reference each search under an outage lets an antenna go, on each axis. The last is
/// unbounded. At the corner of a cube that reaches r, the phases have the variance (πμr)².
fn reaches(aod_error: f64, regions: &[Region]) -> Vec<f64> {
    let furthest = regions.iter().map(|region| region.min.amax().max(region.max.amax())).fold(0.0, f64::max);
    let reaches = PHASE_VARIANCES.iter().map(|variance| variance.sqrt() / (PI * aod_error));
    let mut reaches: Vec<f64> = reaches.take_while(|&reach| reach < furthest).collect();
    reaches.resize((reaches.len() + 1).max(OUTAGE_SEARCHES), f64::INFINITY);
    reaches
}

/// The searches know exact channels only. To first order, an outage changes just what each user's power costs and how
/// much of it there may be. A user close by is cheap in watts, yet its error disturbs the others as much as any.
fn price_in_error(problem: &mut PlacementProblem, Plan { channels, service }: &Plan) {
    match &service.margin {
        ErrorMargin::NotAsked => {}
        ErrorMargin::Insignificant if outage(channels.scene).is_none() => {}
        ErrorMargin::Included { factors, surcharges } => {
            for (k, (factor, surcharge)) in factors.iter().zip(surcharges).enumerate() {
                problem.prices[k] *= factor * surcharge;
                problem.ceilings[k] /= factor;
            }
        }
        ErrorMargin::OutOfReach | ErrorMargin::Insignificant => {
            let error = |&user: &usize| channels.error_models[user].relative_power().max(1e-20);
            let largest = service.users.iter().map(error).fold(0.0, f64::max);
            for (price, user) in problem.prices.iter_mut().zip(&service.users) {
                *price = UNSAFE_POWER_PRICE * *price + error(user) / largest;
            }
        }
    }
}
