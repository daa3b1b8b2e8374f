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
use crate::solver::{Settings, Solution, evaluate, merit};

/// Rounds in which each user tries its other points. Few changes are left after these.
const SWEEPS: usize = 4;
/// Complex multiply-adds for each search: a few tenths of a second. Large scenes try only their most promising points.
const WORK: usize = 100_000_000;
/// About how many subbands a wide-band placement is judged on, for counting work.
const SUBBANDS: usize = 32;
/// About how often scoring a placement orthogonalises the channels on each subband.
const ORTHOGONALISATIONS: usize = 5;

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

/// Comparing placements needs no expected rates, which are slow to compute.
pub fn without_error(paths: Paths) -> Paths {
    Paths { error_db: None, model_error_db: None, ..paths }
}

/// One measured point for each surveyed user.
#[derive(Clone, Debug)]
pub struct Combination {
    /// Which of its points each has.
    points: Vec<usize>,
    pub positions_m: Vec<Point>,
    pub score: Score,
    /// Each user's power over the noise's, the kept ones' too; 0 if it is not served.
    powers: Vec<f64>,
}

/// Which measurements may be chosen.
#[derive(Clone, Copy, PartialEq)]
pub enum Eligible {
    /// All that are believed. The choice is still to be measured again.
    Believed,
    /// Only those that a rate may be computed from.
    Current,
}

/// One user's measured places.
struct Places {
    evidence: Evidence,
    /// The index of each one's newest eligible measurement, in order.
    indices: Vec<usize>,
    /// The best guess of the channel at each.
    points: Vec<(Measurement, Arc<Paths>)>,
}

impl Places {
    fn new(user: &Evidence, eligible: Eligible) -> Places {
        let from = |first: usize| -> Vec<usize> {
            let is_newest = |&index: &usize| user.newest_at(user.all()[index].position_m) == Some(index);
            user.used().filter(|&index| index >= first).filter(is_newest).collect()
        };
        let first = if eligible == Eligible::Current { user.first_current() } else { 0 };
        let indices = Some(from(first)).filter(|indices| !indices.is_empty()).unwrap_or(vec![user.all().len() - 1]);
        let point = |&index: &usize| {
            let measured = &user.all()[index];
            // The least of many noisy powers is mostly the luckiest, so a good model takes some noise out first.
            let h = user.trusted().map_or_else(|| measured.h.clone(), |model| model.denoise(measured).h);
            let guess = Measurement { position_m: measured.position_m, h };
            let paths = Arc::new(without_error(user.paths_of(&guess)));
            (guess, paths)
        };
        Places { points: indices.iter().map(point).collect(), indices, evidence: user.clone() }
    }

    /// Which of the points is at this place.
    fn at(&self, position_m: Point) -> Option<usize> {
        self.indices.binary_search(&self.evidence.newest_at(position_m)?).ok()
    }
}

/// Every surveyed user's measured points. The kept users follow them in the scene, each at its one point.
pub struct Visited<'a> {
    scene: Scene,
    settings: &'a Settings,
    interrupt: &'a AtomicBool,
    users: Vec<Places>,
}

impl<'a> Visited<'a> {
    /// The `silent` users keep the paths that they have in `scene`, wherever they stand.
    pub fn new(
        scene: Scene,
        evidence: &[Evidence],
        silent: &[usize],
        eligible: Eligible,
        settings: &'a Settings,
        interrupt: &'a AtomicBool,
    ) -> Self {
        let mut users: Vec<Places> = evidence.iter().map(|user| Places::new(user, eligible)).collect();
        for (index, user) in users.iter_mut().enumerate().filter(|(index, _)| silent.contains(index)) {
            user.points.iter_mut().for_each(|(_, paths)| *paths = scene.users[index].paths.clone());
        }
        Visited { scene, settings, interrupt, users }
    }

    /// The placement at these positions, if all are among the points.
    pub fn at(&self, positions_m: &[Point]) -> Option<Combination> {
        let points = self.users.iter().zip(positions_m).map(|(user, &position_m)| user.at(position_m));
        Some(self.combination(points.collect::<Option<_>>()?))
    }

    /// The best placement among these steps, each as it stood. The later of two equal ones wins. If none is eligible,
    /// each user has its newest point.
    pub fn best_step(&self, steps: std::ops::Range<usize>) -> Combination {
        let as_it_stood = |step: usize| {
            self.at(&self.users.iter().map(|user| user.evidence.fresh()[step].position_m).collect::<Vec<_>>())
        };
        let affordable =
            steps.rev().take_while(|_| !self.is_interrupted()).filter_map(as_it_stood).take(self.affordable() + 1);
        let best = affordable.reduce(|best, other| if other.score.beats(&best.score, 0.0) { other } else { best });
        best.unwrap_or_else(|| self.combination(self.users.iter().map(|user| user.points.len() - 1).collect()))
    }

    /// Lets each user in turn take whichever of its points is best beside the others.
    pub fn improve(&self, mut best: Combination) -> Combination {
        let users = self.users.len();
        let tries = (self.affordable() / (SWEEPS * users)).max(1);
        for _ in 0..SWEEPS {
            let before = best.points.clone();
            for user in (0..users).take_while(|_| !self.is_interrupted()) {
                for point in self.clearest_first(user, &best).into_iter().take(tries) {
                    let mut points = best.points.clone();
                    points[user] = point;
                    let trial = self.combination(points);
                    if trial.score.beats(&best.score, 0.0) {
                        best = trial;
                    }
                }
            }
            if best.points == before {
                break;
            }
        }
        best
    }

    fn is_interrupted(&self) -> bool {
        self.interrupt.load(Ordering::Relaxed)
    }

    /// How many placements may be scored.
    fn affordable(&self) -> usize {
        let (users, antennas) = (self.scene.users.len(), self.users[0].points[0].0.h.nrows());
        let subbands = if self.scene.bandwidth_hz.is_some() { SUBBANDS } else { 1 };
        WORK / (ORTHOGONALISATIONS * users * users * (antennas + users) * subbands)
    }

    fn combination(&self, points: Vec<usize>) -> Combination {
        let mut scene = self.scene.clone();
        let mut positions_m: Vec<Point> = scene.users.iter().map(|user| user.region_m.min).collect();
        for (index, (user, &point)) in self.users.iter().zip(&points).enumerate() {
            let (measured, paths) = &user.points[point];
            (scene.users[index].paths, positions_m[index]) = (paths.clone(), measured.position_m);
        }
        let (mut score, mut powers) = (Score::default(), vec![0.0; positions_m.len()]);
        if let Ok(solution) = evaluate(&scene, &positions_m, self.settings) {
            score = Score::of(&scene, &solution);
            solution.served.iter().for_each(|served| powers[served.user] = served.power_w / scene.noise_w);
        }
        positions_m.truncate(points.len());
        Combination { points, positions_m, score, powers }
    }

    /// The user's other points, by the SINR hᴴR⁻¹h that each gives for a unit of power at the middle subcarrier.
    ///
    /// R = I + Σ pⱼhⱼhⱼᴴ is the noise and the other users. Whitening against one of them, c = √pⱼhⱼ, is
    /// (I + ccᴴ)^(−1/2) = I − ccᴴ/(s² + s) with s² = 1 + ‖c‖². After whitening against each in turn, hᴴR⁻¹h is ‖h‖².
    fn clearest_first(&self, user: usize, current: &Combination) -> Vec<usize> {
        let middle = |(measured, _): &(Measurement, _)| measured.h.column(measured.h.ncols() / 2).into_owned();
        let others = (0..self.scene.users.len()).filter(|&other| other != user && current.powers[other] > 0.0);
        let interferer = |other: usize| {
            let kept = &self.scene.users[other];
            let h = match self.users.get(other) {
                Some(surveyed) => middle(&surveyed.points[current.points[other]]),
                None => self.scene.channel(&kept.paths, kept.region_m.min),
            };
            h.scale(current.powers[other].sqrt())
        };
        let mut channels: Vec<DVector<Complex64>> = self.users[user].points.iter().map(middle).collect();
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
        let mut others: Vec<usize> = (0..own).filter(|&point| point != current.points[user]).collect();
        others.sort_by(|&a, &b| gains[b].total_cmp(&gains[a]));
        others
    }
}
