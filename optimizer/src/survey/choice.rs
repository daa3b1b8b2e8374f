//! Choosing among the points that were measured.
//!
//! A user's channel does not depend on where the others stand. So every combination of one measured point for each
//! user is a placement whose channels are known, although the slides never stood there together.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use nalgebra::DVector;
use num_complex::Complex64;

use super::evidence::Evidence;
use crate::channel::{Paths, Point, Scene, dbm_from_watts};
use crate::estimate::Measurement;
use crate::order::largest_first;
use crate::solver::{Settings, Solution, evaluate, merit};

/// Rounds in which each user tries its other points. Few changes are left after these.
const SWEEPS: usize = 4;
/// Complex multiply-adds for each search: a few tenths of a second. Large scenes try only their most promising points.
const WORK: usize = 100_000_000;
/// About how many subbands a wide-band placement is judged on, for counting work.
const SUBBANDS: usize = 32;

/// How good a placement is.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Score {
    /// The [`merit`] of the users served.
    priorities: Vec<i32>,
    pub power_dbm: f64,
}

impl Score {
    pub fn of(scene: &Scene, solution: &Solution) -> Score {
        let priorities = merit(scene, solution.served.iter().map(|served| served.user));
        Score { priorities, power_dbm: dbm_from_watts(solution.total_power_w()) }
    }

    pub fn at(scene: &Scene, positions_m: &[Point], settings: &Settings) -> Score {
        evaluate(scene, positions_m, settings).map(|solution| Score::of(scene, &solution)).unwrap_or_default()
    }

    /// Whether this serves more users than `other`, or as many for over `margin_db` less power.
    pub fn beats(&self, other: &Score, margin_db: f64) -> bool {
        self.priorities > other.priorities
            || (self.priorities == other.priorities && self.power_dbm < other.power_dbm - margin_db)
    }
}

/// One measured point for each user.
#[derive(Clone, Debug)]
pub struct Combination {
    /// The step in which each user's point was measured.
    steps: Vec<usize>,
    pub positions_m: Vec<Point>,
    pub score: Score,
    /// Each user's power over the noise's; 0 if it is not served.
    powers: Vec<f64>,
}

/// Every user's measured points.
pub struct Visited<'a> {
    scene: &'a Scene,
    settings: &'a Settings,
    interrupt: &'a AtomicBool,
    /// For each user and step, the best guess of the channel there.
    points: Vec<Vec<(Measurement, Arc<Paths>)>>,
}

impl<'a> Visited<'a> {
    pub fn new(scene: &'a Scene, evidence: &[Evidence], settings: &'a Settings, interrupt: &'a AtomicBool) -> Self {
        let points = |user: &Evidence| {
            let point = |measured: &Measurement| {
                // The least of many noisy powers is mostly the luckiest, so a good model takes some noise out first.
                let h = user.trusted().map_or_else(|| measured.h.clone(), |model| model.denoise(measured).h);
                let guess = Measurement { position_m: measured.position_m, h };
                let paths = Arc::new(super::without_error(user.paths_of(&guess)));
                (guess, paths)
            };
            user.sounding.measurements.iter().map(point).collect()
        };
        Visited { scene, settings, interrupt, points: evidence.iter().map(points).collect() }
    }

    /// The best placement among these steps, each as it stood. The later of two equal ones wins.
    pub fn best_step(&self, steps: std::ops::Range<usize>) -> Combination {
        let as_it_stood = |step: usize| self.combination(vec![step; self.points.len()]);
        let newest = as_it_stood(steps.end - 1);
        let others = steps.rev().skip(1).take(self.affordable()).take_while(|_| !self.is_interrupted());
        others
            .map(as_it_stood)
            .fold(newest, |best, other| if other.score.beats(&best.score, 0.0) { other } else { best })
    }

    /// Lets each user in turn take whichever of its points is best beside the others.
    pub fn improve(&self, mut best: Combination) -> Combination {
        let users = self.points.len();
        let tries = (self.affordable() / (SWEEPS * users)).max(1);
        for _ in 0..SWEEPS {
            let before = best.steps.clone();
            for user in (0..users).take_while(|_| !self.is_interrupted()) {
                for step in self.clearest_first(user, &best).into_iter().take(tries) {
                    let mut steps = best.steps.clone();
                    steps[user] = step;
                    let trial = self.combination(steps);
                    if trial.score.beats(&best.score, 0.0) {
                        best = trial;
                    }
                }
            }
            if best.steps == before {
                break;
            }
        }
        best
    }

    fn is_interrupted(&self) -> bool {
        self.interrupt.load(Ordering::Relaxed)
    }

    /// How many placements may be scored. One takes about five orthogonalisations of the channels on each subband.
    fn affordable(&self) -> usize {
        let (users, antennas) = (self.points.len(), self.points[0][0].0.h.nrows());
        let subbands = if self.scene.bandwidth_hz.is_some() { SUBBANDS } else { 1 };
        WORK / (5 * users * users * (antennas + users) * subbands)
    }

    fn combination(&self, steps: Vec<usize>) -> Combination {
        let mut scene = self.scene.clone();
        let mut positions_m = Vec::with_capacity(steps.len());
        for ((user, points), &step) in scene.users.iter_mut().zip(&self.points).zip(&steps) {
            user.paths = points[step].1.clone();
            positions_m.push(points[step].0.position_m);
        }
        let (mut score, mut powers) = (Score::default(), vec![0.0; steps.len()]);
        if let Ok(solution) = evaluate(&scene, &positions_m, self.settings) {
            score = Score::of(&scene, &solution);
            solution.served.iter().for_each(|served| powers[served.user] = served.power_w / scene.noise_w);
        }
        Combination { steps, positions_m, score, powers }
    }

    /// The user's other steps, by the SINR hᴴR⁻¹h that each gives for a unit of power at the middle subcarrier.
    ///
    /// R = I + Σ pⱼhⱼhⱼᴴ is the noise and the other users. Whitening against one of them, c = √pⱼhⱼ, is
    /// (I + ccᴴ)^(−1/2) = I − ccᴴ/(s² + s) with s² = 1 + ‖c‖². After whitening against each in turn, hᴴR⁻¹h is ‖h‖².
    fn clearest_first(&self, user: usize, current: &Combination) -> Vec<usize> {
        let middle = |(measured, _): &(Measurement, _)| measured.h.column(measured.h.ncols() / 2).into_owned();
        let others = (0..self.points.len()).filter(|&other| other != user);
        let interferer =
            |other: usize| middle(&self.points[other][current.steps[other]]).scale(current.powers[other].sqrt());
        let mut channels: Vec<DVector<Complex64>> = self.points[user].iter().map(middle).collect();
        let own = channels.len();
        channels.extend(others.map(interferer));
        while channels.len() > own
            && let Some(interferer) = channels.pop()
        {
            let stretch = (1.0 + interferer.norm_squared()).sqrt();
            for channel in &mut channels {
                let overlap = interferer.dotc(channel) / (stretch * stretch + stretch);
                channel.axpy(-overlap, &interferer, Complex64::ONE);
            }
        }
        let gains: Vec<f64> = channels.iter().map(DVector::norm_squared).collect();
        largest_first(&gains).into_iter().filter(|&step| step != current.steps[user]).collect()
    }
}
