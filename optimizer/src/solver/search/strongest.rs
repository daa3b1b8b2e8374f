//! The paper's baseline of maximum channel power: each antenna goes where its own channel is strongest.

use pulp::Simd;

use super::objective::Candidate;
use super::run::PositionSearch;
use super::steps::{PathForms, ScanTable, table_work};
use crate::channel::{Point, Uncertainty};
use crate::kernels::{Cx, Double, LaneRng, Lanes, Threads, dispatched, kernel};
use crate::solver::budget::WorkBudget;
use crate::solver::problem::{Antenna, Owner, PlacementProblem, Problem, UserModel};
use crate::solver::settings::Settings;
use crate::solver::solution::Ending;

/// In each round, the search for a peak climbs from the best points of a scan and from random ones. A scan alone
/// overlooks peaks on the faces of the region.
const ROUNDS: usize = 16;
const SCANNED: usize = 4;
const RANDOM: usize = 8;
const CLIMBS: usize = 8;
/// That search works on pairs of paths, which are too many beyond this.
const MOST_PAIRED_PATHS: usize = 256;
/// The work of that search for each pair of paths.
const PAIR_WORK: f64 = 600.0;

/// Moves each of `positions_m` to where its user's channel is strongest, and says why it stopped.
pub fn strongest_positions(problem: &Problem, seed: u64, positions_m: &mut [Point], budget: &mut WorkBudget) -> Ending {
    for (index, position_m) in positions_m.iter_mut().enumerate() {
        if let Some(ending) = budget.ending() {
            return ending;
        }
        let user = &UserModel { uncertainty: Uncertainty::default(), ..UserModel::new(problem, index) };
        let antenna = &Antenna::of_user(problem.scene(), index, Owner::User(0), None);
        let from = antenna.in_wavelengths(*position_m);
        let found = if !user.unit_power_w.is_finite() {
            continue;
        } else if user.departures.len() > MOST_PAIRED_PATHS {
            place_alone(user, antenna, from, seed, budget)
        } else {
            budget.spend(table_work(user) + PAIR_WORK * user.departures.len().pow(2) as f64);
            dispatched!(peak(user: &'a UserModel, antenna: &'a Antenna, from: Point, seed: u64) -> Point)
        };
        *position_m = antenna.in_metres(found, *position_m);
    }
    Ending::Direct
}

/// With the cell to itself, a user needs the least power where its channel is strongest. So `global` finds that place.
fn place_alone(user: &UserModel, antenna: &Antenna, from: Point, seed: u64, budget: &mut WorkBudget) -> Point {
    let settings = &Settings { seed, ..Settings::default() };
    let problem = &PlacementProblem::new(vec![user], vec![*antenna], settings);
    let candidate =
        &mut Candidate { coordinates: from.data.0[0].into(), powers: vec![user.target], cost: f64::INFINITY };
    let (threads, observe) = (&Threads::new(1), &mut |_, _: &Candidate| {});
    PositionSearch { problem, settings, threads, subbands: (1, 1), may_be_brief: false, candidate, budget, observe }
        .run();
    candidate.position(0)
}

/// The maximum of ‖h‖² = gᴴBᴴBg. It stays at `from` if that is as good.
pub fn peak<S: Simd>(simd: S, user: &UserModel, antenna: &Antenna, from: Point, seed: u64) -> Point {
    let (zero, mut rng) = (Double::zero(simd), LaneRng::new(seed, 0));
    let (table, mut forms) = (ScanTable::new(user, antenna, zero), PathForms::new(user.departures.len(), zero));
    kernel!(zero, {
        for (gain, &overlap) in forms.gain.iter_mut().zip(&table.overlaps) {
            *gain = Cx::shared(zero, overlap);
        }
        forms.set_level(&table, zero.splat(1.0));
        forms.visit(&table, zero.splat_point(&from));
        let mut best = (forms.values(&table)[0].ripple.get(0) + 1e-12, from);
        for _ in 0..ROUNDS.div_ceil(Double::<S>::COUNT) {
            let mut starts = [[zero; 3]; SCANNED + RANDOM];
            let (scanned, random) = starts.split_at_mut(SCANNED);
            forms.scan(&table, table.centre(rng.point(zero)), scanned);
            for start in random {
                *start = table.random_position(rng.point(zero));
            }
            for mut peak in starts {
                forms.visit(&table, peak);
                for _ in 0..CLIMBS {
                    peak = forms.climb(&table, peak);
                    forms.visit(&table, peak);
                }
                let heights = forms.values(&table)[0].ripple;
                let lane = (-heights).lowest();
                if heights.get(lane) > best.0 {
                    best = (heights.get(lane), Point::from_fn(|axis, _| peak[axis].get(lane)));
                }
            }
        }
        best.1
    })
}
