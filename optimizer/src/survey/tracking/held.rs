//! Following users that have no model to move on. They stay, each rate is that of the newest measurement, and they are
//! named for another survey once things have lastingly got worse.

use super::super::cell::Cell;
use super::super::choice::score_at;
use super::super::standing::{self, Noise, Standing};
use crate::channel::{Point, Region, Scene};
use crate::estimate::Measurement;
use crate::solver::{Admission, Problem, Settings};

/// A fall in one user's gain that is worth a new search, which mostly wins it back. It is at least so many deviations of
/// the noise.
const FALLEN_GAIN: (f64, f64) = (2.0, 4.0);
/// The same for the goal's figure at an array, as [`Solution::cost_db`](crate::solver::Solution::cost_db) has it.
const FALLEN_FIGURE_DB: f64 = 1.0;
/// So many refreshes in a row confirm a change, if they agree to within this share of a notable fall. A passer-by looks
/// different in each.
const CONFIRMING: (usize, f64) = (4, 0.75);
/// So many confirm it even if they disagree.
const LONGEST_DISTURBANCE: usize = 12;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Level {
    #[default]
    Holds,
    /// It has fallen, but that may pass.
    Disturbed,
    Fallen,
}

#[derive(Clone, Debug)]
pub struct Held {
    pub standing: Standing,
    /// What a fall is reckoned from: the survey's measurement, or a better one that has lasted.
    best: Measurement,
    /// By how many notable falls each refresh was below that, since the last one that was within one.
    falls: Vec<f64>,
    pub level: Level,
    pub searched_m: Region,
    /// Whether a survey could do anything for it.
    can_gain: bool,
}

impl Held {
    pub fn new(standing: Standing, searched_m: Region, can_gain: bool) -> Held {
        Held { best: standing.measured.clone(), standing, falls: Vec::new(), level: Level::Holds, searched_m, can_gain }
    }

    pub fn reads_gain(&self) -> bool {
        matches!(self.standing.noise, Noise::OfGain(_))
    }

    /// Takes in how far the newest measurement is below the best, in notable falls.
    fn judge(&mut self, fall: f64) {
        self.falls.retain(|earlier| fall.abs() > 1.0 && earlier.signum() == fall.signum());
        self.falls.drain(..self.falls.len().saturating_sub(LONGEST_DISTURBANCE - 1));
        self.falls.extend((fall.abs() > 1.0).then_some(fall));
        let agree = |run: &[f64]| run.iter().all(|a| run.iter().all(|b| a == b || (a - b).abs() < CONFIRMING.1));
        let has_lasted =
            self.falls.len() == LONGEST_DISTURBANCE || self.falls.rchunks_exact(CONFIRMING.0).next().is_some_and(agree);
        self.level = match fall > 1.0 {
            true if !has_lasted && self.level != Level::Fallen => Level::Disturbed,
            true if self.can_gain => Level::Fallen,
            _ => Level::Holds,
        };
        if has_lasted && self.level == Level::Holds {
            (self.best, self.falls) = (self.standing.measured.clone(), Vec::new());
        }
    }
}

/// The users of one base station, in the order of its scene.
#[derive(Clone, Debug)]
pub struct Holding {
    pub users: Vec<Held>,
    pub subcarriers_hz: Vec<f64>,
}

impl Holding {
    pub fn problem(&self, cell: &Cell, scene: &Scene) -> Problem {
        self.problem_on(cell, scene, |user| &user.standing.measured)
    }

    fn problem_on(&self, cell: &Cell, scene: &Scene, measured: fn(&Held) -> &Measurement) -> Problem {
        let standing = |user: &Held| Standing { measured: measured(user).clone(), noise: user.standing.noise };
        standing::problem(
            cell,
            scene.clone(),
            &self.users.iter().map(standing).collect::<Vec<_>>(),
            &self.subcarriers_hz,
        )
    }

    /// Takes in one measurement for each of some users.
    pub fn refresh(&mut self, measurements: &[&(usize, Measurement)], cell: &Cell, scene: &Scene, settings: &Settings) {
        for (user, measured) in measurements {
            let user = &mut self.users[*user];
            user.standing.measured.clone_from(measured);
            if let Noise::OfGain(noise_db) = user.standing.noise {
                let fall_db = user.best.total_gain_db() - measured.total_gain_db();
                user.judge(fall_db / FALLEN_GAIN.0.max(FALLEN_GAIN.1 * noise_db));
            }
        }
        if !measurements.is_empty() && !self.users.iter().any(Held::reads_gain) {
            let fall = self.fall_db(cell, scene, settings) / FALLEN_FIGURE_DB;
            self.users.iter_mut().for_each(|user| user.judge(fall));
        }
    }

    /// How much worse the newest measurements serve today's demands than the best did. Infinite if they serve fewer users.
    fn fall_db(&self, cell: &Cell, scene: &Scene, settings: &Settings) -> f64 {
        let settings = Settings { admission: Admission::AsMany, ..settings.clone() };
        let score = |problem: Problem| {
            let positions_m: Vec<Point> = problem.scene().users.iter().map(|user| user.region_m.min).collect();
            score_at(&problem, &positions_m, &settings)
        };
        let (now, best) = (score(self.problem(cell, scene)), score(self.problem_on(cell, scene, |user| &user.best)));
        match (best.beats(&now, f64::INFINITY), now.beats(&best, f64::INFINITY)) {
            (true, _) => f64::INFINITY,
            (_, true) => f64::NEG_INFINITY,
            _ => now.cost_db - best.cost_db,
        }
    }
}
