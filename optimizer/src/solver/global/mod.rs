//! The search of `global`: teams of chains anneal from random placements, and the best after a polish wins.
//!
//! A team is the lanes of one register. Teams never meet and each has its own random numbers, so the result does
//! not depend on how many threads run them.

mod anneal;
mod polish;

use super::batch::Model;
use super::budget::Budget;
use super::crew::Crew;
use super::landscape::{Terrain, terrain_work};
use super::objective::{Objective, Site};
use super::problem::{Link, Problem};
use super::simd::{Dice, Lanes};
use super::{Ending, Settings};
use anneal::Annealer;
use polish::polish;

/// The sweeps of each chain at effort 1, and the iterations that polish it.
const SWEEPS: f64 = 24.0;
const POLISHES: f64 = 5.0;
/// A scene whose sweep takes more work than this gets fewer of them, by the cube root.
const LARGE_SWEEP: f64 = 6e5;

/// How long to search, settled beforehand so that it is the same on every run.
struct Schedule {
    teams: usize,
    sweeps: usize,
    polishes: usize,
    /// What all teams will spend.
    work: f64,
    shortened: bool,
}

impl Schedule {
    /// None if not one sweep is `affordable`.
    fn new<V: Lanes>(problem: &Problem, effort: f64, affordable: f64) -> Option<Self> {
        let (users, antennas) = (problem.users(), problem.antennas);
        let evaluation = problem.evaluation_work() * problem.samples.len() as f64;
        let step = |link: &&Link| {
            let paths = link.departures.len();
            (paths * users * (antennas + users + paths) + 2 * users * users + 50 * paths * paths) as f64
        };
        let steps: f64 = problem.links.iter().map(step).sum();
        let (sweep, polish) = (steps + 2.0 * evaluation, 3.0 * evaluation);
        // Effort goes to longer chains first, and then as much to more of them.
        let pairs = (effort / 4.0).sqrt().ceil();
        let length = effort / pairs * (LARGE_SWEEP / steps).cbrt().min(1.0);
        // Narrower registers take more teams to make up the chains.
        let teams = 2 * pairs as usize * (64 / size_of::<V>());
        let polishes = (POLISHES * length.sqrt()).clamp(POLISHES, 4.0 * POLISHES).round();
        let (wanted, left) = ((SWEEPS * length).ceil(), affordable / teams as f64 - (polishes + 1.0) * polish);
        let sweeps = wanted.min((left / sweep).floor());
        (sweeps >= 1.0).then_some(Schedule {
            teams,
            sweeps: sweeps as usize,
            polishes: polishes as usize,
            work: teams as f64 * (sweeps * sweep + (polishes + 1.0) * polish),
            shortened: sweeps < wanted,
        })
    }
}

/// What a search found.
pub struct Found {
    /// Its cost is infinite if no chain met the targets.
    pub site: Site,
    pub ended: Ending,
    pub iterations: usize,
}

/// Searches in the precision of `model`. One of the finalists is `start`, polished.
pub fn search<V: Lanes>(
    model: &Model<V>,
    start: &Site,
    settings: &Settings,
    crew: &Crew,
    budget: &mut Budget,
) -> Option<Found> {
    let (problem, zero) = (model.problem, model.zero);
    let preparation: f64 = problem.links.iter().map(|link| terrain_work(link)).sum();
    let affordable = 0.7 * budget.work_left() - preparation;
    let schedule = Schedule::new::<V>(problem, settings.effort, affordable).filter(|_| budget.ending().is_none())?;
    let terrains: Vec<_> = problem.links.iter().map(|link| Terrain::new(link, zero)).collect();
    let clock = budget.clock_only();
    let finalists = crew.map(schedule.teams, |team| {
        let (budget, mut dice) = (&mut { clock }, Dice::new(settings.seed, team));
        let objective = &mut Objective::new(model);
        objective.fill(start);
        // Travel is cheapest from where the slides stand, so half the teams start there.
        if problem.anchors.is_none() || team % 2 == 1 {
            for (i, lanes) in objective.coordinates.iter_mut().enumerate() {
                let (low, high) = problem.bounds(i);
                *lanes = dice.roll(zero).map(|roll| low + (high - low) * (roll + 1.0) / 2.0);
            }
        }
        Annealer::new(model, &terrains, objective, dice).run(schedule.sweeps, budget);
        if team == 0 {
            objective.put(V::COUNT - 1, start);
        }
        let costs = polish(objective, schedule.polishes, budget);
        let mut finalist = start.clone();
        objective.extract(costs.lowest(), costs, &mut finalist);
        finalist
    });
    budget.spend(preparation + schedule.work);
    let site = finalists.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost))?;
    let ended = clock.ending().unwrap_or(if schedule.shortened { Ending::WorkLimit } else { Ending::Converged });
    Some(Found { site, ended, iterations: schedule.sweeps + schedule.polishes })
}
