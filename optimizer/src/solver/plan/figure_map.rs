//! The goal's figure, as one antenna moves over a plane and the others stand still.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::channels::Channels;
use crate::channel::{PathResponse, Paths, Point, Region, Scene, Uncertainty, User, plane_points};
use crate::solver::budget::WorkBudget;
use crate::solver::problem::Problem;
use crate::solver::settings::{Combining, Settings};

/// Complex multiplications that a map may take. Large scenes get a coarser one.
const WORK: usize = 120_000_000;
/// Choosing the powers of a rate goal takes about this many times the work of the least powers.
const RATE_GOAL_WORK: usize = 4;
/// A path's phase at one antenna takes as long as so many multiplications.
const PHASE_WORK: usize = 20;
/// A map with fewer samples a side would mislead.
const LEAST_SIDE: usize = 12;
const MOST_SUBBANDS: usize = 8;

/// [`Solution::figure`](crate::solver::Solution::figure) with every user admitted, on exact channels and a square grid.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FigureMap {
    /// Samples along each side, both edges included.
    pub side: usize,
    /// None where the rates cannot be met, or the antenna is too near another. The least power is given whatever the
    /// limits on it. The first of the two axes runs fastest.
    pub figures: Vec<Option<f64>>,
}

impl FigureMap {
    /// `positions_m` has one for each user, and may go on with one for each antenna of an array that moves. This moves
    /// the one at the index `antenna` over the plane of `axes` through it, with at most `side` samples a side. None if
    /// there is no such antenna, or the problem is malformed, has ports, or is too large for a useful map.
    pub fn new(
        problem: &Problem,
        positions_m: &[Point],
        antenna: usize,
        region_m: &Region,
        axes: [usize; 2],
        side: usize,
    ) -> Option<FigureMap> {
        let (users, through_m) = (problem.scene().users.len(), *positions_m.get(antenna)?);
        let (users_m, array_m) = positions_m.split_at_checked(users)?;
        let array_m = if array_m.is_empty() { &problem.scene().antennas_m[..] } else { array_m };
        let is_whole = problem.moving_array().is_none_or(|array| array.regions_m().len() == array_m.len());
        (problem.validate().is_ok() && is_whole && problem.all_ports().next().is_none()).then_some(())?;
        let problem = &exact(&problem.with_array_at(array_m, antenna >= users), antenna < users);
        let side = affordable_side(problem, antenna, side)?;
        let (everyone, never) = (Vec::from_iter(0..users), AtomicBool::new(false));
        let (mut channels, mut array_m) = (Channels::new(problem, Combining::Mmse, users_m), array_m.to_vec());
        let figures = plane_points(region_m, axes, through_m, side).map(|at_m| {
            if let Some(index) = antenna.checked_sub(users) {
                let spacing_m = problem.moving_array()?.min_spacing_m();
                array_m[index] = at_m;
                let is_clear = |other: usize| other == index || (array_m[other] - at_m).norm() >= spacing_m;
                channels = (0..array_m.len()).all(is_clear).then(|| channels.moved(users_m, &array_m))?;
            } else {
                channels.place(antenna, at_m);
            }
            let budget = &mut WorkBudget::new(&Settings::default(), &never);
            let service = channels.share(channels.serve(&everyone, budget)?, budget);
            let is_shared = !problem.goal().is_rate() || !service.rates_bps_hz.is_empty();
            is_shared.then(|| problem.goal().figure(service.powers_w.iter().sum(), service.rates_bps_hz.into_iter()))
        });
        Some(FigureMap { side, figures: figures.collect() })
    }
}

/// `problem` with no error and few subbands. If the array `stands_still`, its response is worked out once.
fn exact(problem: &Problem, stands_still: bool) -> Problem {
    let (scene, exact) = (problem.scene(), Uncertainty::default());
    let subbands = Some(scene.subbands_hz().len().clamp(1, MOST_SUBBANDS));
    let mut users = scene.users.clone();
    for user in &mut users {
        let paths = Paths { error_db: None, model_error_db: None, ..Paths::clone(&user.paths) };
        let response = if stands_still { PathResponse::Elements(scene.path_channels(&paths)) } else { paths.response };
        user.paths = Arc::new(Paths { response, ..paths });
    }
    problem.clone().with_scene(Scene { subbands, users, ..scene.clone() }).with_uncertainties(std::iter::repeat(exact))
}

fn affordable_side(problem: &Problem, antenna: usize, wanted: usize) -> Option<usize> {
    let (scene, paths) = (problem.scene(), |user: &User| user.paths.departures.len());
    let (users, antennas, subbands) = (scene.users.len(), scene.antennas(), scene.subbands.unwrap_or(1));
    let phases = match scene.users.get(antenna) {
        Some(user) => paths(user),
        None => problem.moving_array().map(|_| PHASE_WORK * scene.users.iter().map(paths).sum::<usize>())?,
    };
    let powers = (8 * users + antennas) * users * users * if problem.goal().is_rate() { RATE_GOAL_WORK } else { 1 };
    let most = (WORK / (subbands * (powers + antennas * phases)).max(1)).isqrt();
    Some(wanted.max(LEAST_SIDE).min(most)).filter(|&side| side >= LEAST_SIDE)
}
