//! The channels that a survey ends with, and the powers and combiners that follow from them.

use std::sync::Arc;

use super::array::rows::transposed;
use super::error::SurveyError;
use super::evidence::Evidence;
use super::fault::Fault;
use super::power::readings::Readings;
use super::standing::{self, Noise, Standing};
use super::state::Survey;
use super::step::Step;
use super::tour::Window;
use super::tracking::Tracking;
use crate::channel::{Paths, Point, Region, Scene, User};
use crate::estimate::{Measurement, Reads};
use crate::solver::{Problem, Settings, Solution, SolveOptions, Solver};

/// A user's channel at the place of its measurement of some index.
type PathsAt = fn(&Evidence, usize) -> Paths;

impl Survey {
    /// The powers and combiners for the surveyed users at `positions_m` and the kept ones after them. Each surveyed
    /// user's come from its newest undisturbed measurement there, or from the mean of several if that serves more users.
    ///
    /// From power readings there are no combiners, and each user is served as if it were alone.
    ///
    /// # Errors
    ///
    /// If an antenna was never measured where it stands, or the users cannot be served.
    pub fn conclude(&self, positions_m: &[Point], settings: &Settings) -> Result<Solution, SurveyError> {
        if !self.has_models() {
            let problem = self.problem_at(positions_m)?;
            let users_m: Vec<Point> = problem.scene().users.iter().map(|user| user.region_m.min).collect();
            let mut solution =
                Solver::new(settings.clone()).solve_with(&problem, SolveOptions::new().fixed_at(&users_m))?;
            if self.cell.array_scene().is_none() {
                let surveyed = solution.served.iter_mut().filter(|served| served.user < positions_m.len());
                surveyed.for_each(|served| served.position_m = positions_m[served.user]);
            } else {
                solution.array_m.clone_from(&problem.scene().antennas_m);
            }
            return Ok(solution);
        }
        let served = |solution: &Result<Solution, SurveyError>| {
            solution.as_ref().map_or(0, |solution| solution.admitted().count())
        };
        let on_newest = self.serve(positions_m, settings, Evidence::paths_at_index);
        if served(&on_newest) == self.scene.users.len() {
            return on_newest;
        }
        let on_mean = self.serve(positions_m, settings, Evidence::mean_paths_at_index);
        if served(&on_mean) > served(&on_newest) { on_mean } else { on_newest }
    }

    fn serve(&self, positions_m: &[Point], settings: &Settings, paths_at: PathsAt) -> Result<Solution, SurveyError> {
        let mut scene = Scene::clone(&self.scene);
        for ((user, evidence), &position_m) in scene.users.iter_mut().zip(&self.evidence).zip(positions_m) {
            *user = self
                .pinned(user, evidence, position_m, paths_at)
                .ok_or(SurveyError::NotMeasuredThere { id: user.id.clone() })?;
        }
        let kept_m = scene.users[self.evidence.len()..].iter().map(|user| user.region_m.min);
        let positions_m: Vec<Point> = positions_m.iter().copied().chain(kept_m).collect();
        Ok(self.cell.evaluate(scene, &positions_m, settings)?)
    }

    /// `user`, held to `position_m` and with the channel that the survey measured there.
    fn pinned(&self, user: &User, evidence: &Evidence, position_m: Point, paths_at: PathsAt) -> Option<User> {
        let index = evidence.newest_at(position_m).filter(|&index| index >= evidence.recalled)?;
        let (mut paths, rise) = (paths_at(evidence, index), self.gain_rise(evidence));
        paths.response.gains_mut().iter_mut().for_each(|gain| *gain /= rise);
        Some(User { paths: Arc::new(paths), region_m: Region::point(evidence.all()[index].position_m), ..user.clone() })
    }

    /// By what factor the amplitudes have risen at most, if the rig's gain is at fault. Nothing tells which gain is the
    /// true one, and the lowest promises no rate that may be missed.
    fn gain_rise(&self, evidence: &Evidence) -> f64 {
        let is_at_fault = matches!(self.rig.fault, Some(Fault::Gain { .. }));
        let fresh = evidence.repeats.iter().filter(|repeat| is_at_fault && repeat.earlier >= evidence.recalled);
        let believed = fresh.filter(|repeat| evidence.statuses[repeat.later].is_used());
        believed.map(|repeat| repeat.difference.gain()).fold(1.0, f64::max)
    }

    /// The channels as last fitted, each over the part of its region that was searched, and after them the kept users.
    /// A user whose model predicts badly is held where the survey leaves it, with the channel measured there.
    pub fn model(&self) -> Scene {
        self.problem().scene().clone()
    }

    /// [`Survey::model`] with its goal. From power readings, each surveyed user has no paths but one port: its last
    /// reading. After a survey of the array, the users have the channels that were measured where that is left, and
    /// the scene has it standing there.
    pub fn problem(&self) -> Problem {
        if self.has_models() {
            let model =
                |user: &Evidence, window_m: &Region| Some(user.limited(user.trusted()?.paths.clone(), window_m));
            return self.cell.for_users(self.scene_of(model));
        }
        self.problem_at(self.resting_m()).unwrap_or_else(|_| self.cell.for_users(self.real_scene()))
    }

    pub(super) fn scene_of(&self, model: impl Fn(&Evidence, &Region) -> Option<Paths>) -> Scene {
        let (resting_m, mut scene) = (self.resting_m(), Scene::clone(&self.scene));
        for (index, (user, evidence)) in scene.users.iter_mut().zip(&self.evidence).enumerate() {
            let window_m = self.windows[index].bounds_m();
            if let Some(paths) = model(evidence, &window_m) {
                (user.paths, user.region_m) = (Arc::new(paths), window_m);
            } else if let Some(pinned) = self.pinned(user, evidence, resting_m[index], Evidence::paths_at_index) {
                *user = pinned;
            } else if let Some(newest) = evidence.measured_at(resting_m[index]).or(evidence.fresh().last()) {
                *user = evidence.pinned(user, newest);
            }
        }
        scene
    }

    /// Each surveyed user's channel as it was measured at its origin, or at the nearest point of its region. None if it
    /// was not measured there undisturbed, or the rig does not repeat, or the radio reads only power. In a survey of the
    /// array, it is each real user's channel with every antenna at its start.
    pub fn at_origin(&self) -> Vec<Option<Arc<Paths>>> {
        if self.has_models() {
            return self.evidence.iter().map(Evidence::at_origin).collect();
        }
        let origins_m: Vec<Point> = self.evidence.iter().map(|own| own.origin_m).collect();
        let is_known =
            self.reads == Reads::Channel && self.evidence.iter().all(|own| own.origin_measurement().is_some());
        match is_known.then(|| self.problem_at(&origins_m).ok()).flatten() {
            Some(problem) => problem.scene().users.iter().map(|user| Some(user.paths.clone())).collect(),
            None => vec![None; self.cell.array_scene().map_or(self.evidence.len(), |real| real.users.len())],
        }
    }

    /// Follows the channels from here on.
    pub fn tracking(&self) -> Tracking {
        let windows_m = self.windows.iter().map(Window::bounds_m);
        if self.has_models() {
            return Tracking::new(self.cell.clone(), self.model(), self.evidence.iter().cloned().zip(windows_m));
        }
        let (scene, standing) = self.standing_at(self.resting_m()).unwrap_or_else(|_| (self.real_scene(), Vec::new()));
        let can_move = |window_m: &Region| window_m.min != window_m.max;
        let searched: Vec<(Region, bool)> = match self.cell.array_scene() {
            Some(real) => {
                real.users.iter().map(|user| (user.region_m, windows_m.clone().any(|own| can_move(&own)))).collect()
            }
            None => windows_m.map(|window_m| (window_m, can_move(&window_m))).collect(),
        };
        Tracking::holding(self.cell.clone(), scene, standing.into_iter().zip(searched), self.subcarriers_hz())
    }

    /// Whether the users end with models of their own, and not only with what was measured where they stand.
    fn has_models(&self) -> bool {
        self.reads == Reads::Channel && self.cell.array_scene().is_none()
    }

    fn real_scene(&self) -> Scene {
        self.cell.array_scene().unwrap_or(&self.scene).clone()
    }

    fn subcarriers_hz(&self) -> &[f64] {
        self.evidence.first().map_or(&[], |first| &first.sounding.subcarriers_hz)
    }

    fn resting_m(&self) -> &[Point] {
        match self.ahead.front() {
            Some(Step::Finish { positions_m }) => positions_m,
            _ => self.standing_m(),
        }
    }

    /// For a survey that ends with no models: the problem with its antennas at `positions_m`.
    fn problem_at(&self, positions_m: &[Point]) -> Result<Problem, SurveyError> {
        let (scene, standing) = self.standing_at(positions_m)?;
        Ok(standing::problem(&self.cell, scene, &standing, self.subcarriers_hz()))
    }

    /// The real users, and what was measured of each surveyed one with the antennas at `positions_m`.
    fn standing_at(&self, positions_m: &[Point]) -> Result<(Scene, Vec<Standing>), SurveyError> {
        let (mut scene, measured) = (self.real_scene(), self.measured_at(positions_m)?);
        let noise_db = |antenna: usize| self.gains[antenna].as_ref().map_or(0.0, |map| map.noise_db);
        if self.cell.array_scene().is_none() {
            let standing = |(user, &own): (usize, &&Measurement)| Standing {
                measured: own.clone(),
                noise: Noise::OfGain(noise_db(user)),
            };
            return Ok((scene, measured.iter().enumerate().map(standing).collect()));
        }
        let (antennas, variances) = (measured.len() as f64, self.evidence.iter().filter_map(Evidence::noise_variance));
        let noise = match self.reads {
            Reads::GainDb => Noise::OfGain((0..measured.len()).map(noise_db).sum::<f64>() / antennas),
            Reads::Channel => {
                Noise::OfChannel(variances.clone().reduce(|a, b| a + b).map(|sum| sum / variances.count() as f64))
            }
        };
        scene.antennas_m.iter_mut().zip(positions_m).for_each(|(at_m, offset_m)| *at_m += offset_m);
        let mut of_users = transposed(&measured, scene.users.iter().map(|user| user.region_m.min));
        let rise = self.evidence.iter().map(|own| self.gain_rise(own)).fold(1.0, f64::max);
        of_users.iter_mut().for_each(|measured| measured.h.unscale_mut(rise));
        Ok((scene, of_users.into_iter().map(|measured| Standing { measured, noise }).collect()))
    }

    /// The measurement that counts for each antenna at `positions_m`. An array's are of one step if they can be, since
    /// only then are their phases sure to belong together.
    fn measured_at(&self, positions_m: &[Point]) -> Result<Vec<&Measurement>, SurveyError> {
        if positions_m.len() != self.evidence.len() {
            return Err(SurveyError::UserCount { given: positions_m.len(), expected: self.evidence.len() });
        }
        let is_whole = |&step: &usize| {
            let is_there = |(own, &at_m): (&Evidence, &Point)| {
                own.statuses[own.recalled + step].is_used() && own.is_same_place(own.fresh()[step].position_m, at_m)
            };
            self.evidence.iter().zip(positions_m).all(is_there)
        };
        let whole = (0..self.steps()).rfind(is_whole);
        let measured = |(index, &at_m): (usize, &Point)| {
            let own = &self.evidence[index];
            let found = match self.reads {
                Reads::GainDb => Readings::new(own).at(at_m),
                Reads::Channel => whole.map(|step| &own.fresh()[step]).or_else(|| own.measured_at(at_m)),
            };
            found.ok_or_else(|| SurveyError::NotMeasuredThere { id: self.scene.users[index].id.clone() })
        };
        positions_m.iter().enumerate().map(measured).collect()
    }
}
