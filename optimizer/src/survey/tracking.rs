//! Following a changing channel after a survey, from measurements where the antennas stand.
//!
//! An antenna that stays has its channel measured, while one that moves has only a model's word. So all stay until the
//! room has changed, nobody is disturbed, and a move gains more than the models' error could take back.
//! After power readings or a survey of the array there is no model to move on, and the users are only watched.

mod doubt;
mod followed;
mod held;
mod moves;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use followed::{Condition, Followed};
use held::{Held, Holding, Level};
use moves::{Move, Situation, served};

use super::cell::Cell;
use super::error::{SurveyError, check};
use super::evidence::Evidence;
use super::standing::Standing;
use crate::channel::{Paths, Point, Region, Scene, User};
use crate::estimate::Measurement;
use crate::solver::{Admission, Problem, Settings, Solver};

/// The power at the origins is given while its deviation is under this. It is then off by 1.5 dB once in some hundreds.
const ORIGIN_DEVIATION_DB: f64 = 0.5;

/// A survey's models, kept up to date. [`Survey::tracking`](super::Survey::tracking) makes one.
#[derive(Clone, Debug)]
pub struct Tracking {
    scene: Scene,
    cell: Arc<Cell>,
    /// The scene's users, unless they are held.
    users: Vec<Followed>,
    held: Option<Holding>,
    /// As things stood when the placement was last thought over.
    considered: Option<Situation>,
}

/// The cell after a refresh. Users are named by their index in `scene`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Refreshed {
    /// The channels to place the antennas for. A user's region is one point if it is to stay, and else the box from
    /// there to where it is to go. Its `error_db` is that of its model over the part that was searched, and its
    /// `model_error_db` that of its channel in this region.
    pub scene: Scene,
    /// That scene with its goal, and with the ports that hold power readings. See [`Survey::problem`](super::Survey::problem).
    pub problem: Problem,
    /// The users that have no model worth following, or no model and a lasting fall in their gain or their array's
    /// figure. They are to be surveyed again. Each is held where it stands.
    pub misfits: Vec<usize>,
    /// The users whose refresh shows a change that is not yet confirmed. Nothing is learned, and nobody moves.
    pub disturbed: Vec<usize>,
    /// The users whose refresh holds no more signal than noise. Their channels have no gain.
    pub unheard: Vec<usize>,
    /// Each user's channel at its origin, while the measurements there give the power of fixed antennas to 1.5 dB.
    pub at_origin: Vec<Option<Arc<Paths>>>,
    /// The part of each user's region that was surveyed.
    pub searched_m: Vec<Region>,
}

impl Tracking {
    /// The users of `scene` beyond those given are not followed.
    pub(super) fn new(cell: Arc<Cell>, mut scene: Scene, users: impl Iterator<Item = (Evidence, Region)>) -> Self {
        let followed = |((evidence, window_m), user): ((Evidence, Region), &User)| {
            Followed::new(evidence, window_m, user.region_m.min)
        };
        let users: Vec<Followed> = users.zip(&scene.users).map_while(followed).collect();
        scene.users.truncate(users.len());
        Tracking { scene, cell, users, held: None, considered: None }
    }

    /// For users with no models. Each comes with the region that was searched, and whether anything can move for it.
    pub(super) fn holding(
        cell: Arc<Cell>,
        mut scene: Scene,
        users: impl Iterator<Item = (Standing, (Region, bool))>,
        subcarriers_hz: &[f64],
    ) -> Self {
        let users: Vec<Held> =
            users.map(|(standing, (searched_m, can_gain))| Held::new(standing, searched_m, can_gain)).collect();
        scene.users.truncate(users.len());
        let held = Holding { users, subcarriers_hz: subcarriers_hz.to_vec() };
        Tracking {
            scene: held.problem(&cell, &scene).scene().clone(),
            cell,
            users: Vec::new(),
            held: Some(held),
            considered: None,
        }
    }

    /// Takes over the goal, the link and the base station's limit of `problem`.
    pub fn pose(&mut self, problem: &Problem) {
        let posed = self.cell.for_users(self.scene.clone());
        let goal = |problem: &Problem| (problem.goal(), problem.link(), problem.base_station_limit_w());
        if goal(&posed) != goal(problem) {
            self.cell = Arc::new(Cell::of_users(problem.clone()));
            // No placement was thought over for a scene of nobody.
            self.considered = Some(Situation::new(&self.scene, &[], &[]));
        }
    }

    /// The users that are followed, with their channels as of the last refresh.
    pub fn scene(&self) -> &Scene {
        &self.scene
    }

    /// These users, and those of a `newer` survey in their place or after them. The rest of the scene is the newer one's.
    /// Users that are held cannot be followed beside others, and then only the newer survey's are.
    #[must_use]
    pub fn merged(&self, newer: &Tracking) -> Tracking {
        let mut merged = Tracking { considered: None, ..newer.clone() };
        match (&self.held, &mut merged.held) {
            (None, None) => merged.users = self.merge(&self.users, newer, &newer.users),
            (Some(older), Some(held)) if older.users.iter().chain(&held.users).all(Held::reads_gain) => {
                held.users = self.merge(&older.users, newer, &held.users);
            }
            _ => return merged,
        }
        merged.scene.users = self.merge(&self.scene.users, newer, &newer.scene.users);
        merged
    }

    /// Merges what there is for each of these users with what there is for each of the `newer` ones.
    fn merge<T: Clone>(&self, of_these: &[T], newer: &Tracking, of_newer: &[T]) -> Vec<T> {
        let mut all = of_these.to_vec();
        for (user, own) in newer.scene.users.iter().zip(of_newer) {
            match self.scene.users.iter().position(|older| older.id == user.id) {
                Some(index) => all[index] = own.clone(),
                None => all.push(own.clone()),
            }
        }
        all
    }

    /// As [`Tracking::follow`], with the survey's demands and the default settings. Here `misfits` also has those of
    /// the users measured that are disturbed or unheard.
    ///
    /// # Errors
    ///
    /// As [`Tracking::follow`].
    pub fn refresh(&mut self, measurements: &[(usize, Measurement)]) -> Result<Refreshed, SurveyError> {
        let mut demands = self.scene.clone();
        demands.users.iter_mut().zip(&self.users).for_each(|(user, followed)| user.region_m = followed.window_m);
        let mut solver = Solver::new(Settings { threads: 1, ..Settings::default() });
        let refreshed = self.follow(measurements, &demands, &mut solver, &AtomicBool::new(false))?;
        let lists = [&refreshed.misfits, &refreshed.disturbed, &refreshed.unheard];
        let misfits =
            measurements.iter().map(|(user, _)| *user).filter(|user| lists.iter().any(|list| list.contains(user)));
        Ok(Refreshed { misfits: misfits.collect(), ..refreshed })
    }

    /// Takes in a new measurement for some users, each named by its index in [`Tracking::scene`], and decides whether
    /// those move. `demands` gives the noise, the band, the outage and, by id, each user's rate, limit, priority and the
    /// region that it can reach now. Its paths are ignored. A user that it lacks keeps its demands and stays.
    ///
    /// # Errors
    ///
    /// If a measurement is not shaped as the survey's were or is not finite, or if `interrupt` is set.
    /// Nothing changes then.
    pub fn follow(
        &mut self,
        measurements: &[(usize, Measurement)],
        demands: &Scene,
        solver: &mut Solver,
        interrupt: &AtomicBool,
    ) -> Result<Refreshed, SurveyError> {
        for (user, measured) in measurements {
            let shape = match &self.held {
                Some(held) => held.users.get(*user).map(|held| held.standing.measured.h.shape()),
                None => self.users.get(*user).map(Followed::shape),
            };
            let shape = shape.ok_or(SurveyError::NotSurveyed { user: *user })?;
            check(&self.scene.users[*user], measured, shape)?;
        }
        let mut next = self.clone();
        // Of two measurements of one user, the later counts.
        let newest = |user: usize| measurements.iter().rfind(|(named, _)| *named == user);
        let measurements: Vec<&(usize, Measurement)> = (0..self.scene.users.len()).filter_map(newest).collect();
        let refreshed = match next.held.take() {
            Some(held) => next.hold(held, &measurements, demands, solver.settings()),
            None => next.advance(&measurements, demands, solver, interrupt),
        };
        if interrupt.load(Ordering::Relaxed) {
            return Err(SurveyError::Interrupted);
        }
        *self = next;
        Ok(refreshed)
    }

    fn hold(
        &mut self,
        mut held: Holding,
        measurements: &[&(usize, Measurement)],
        demands: &Scene,
        settings: &Settings,
    ) -> Refreshed {
        self.adopt(demands);
        held.refresh(measurements, &self.cell, &self.scene, settings);
        let problem = held.problem(&self.cell, &self.scene);
        let those = |level: Level| (0..held.users.len()).filter(|&user| held.users[user].level == level).collect();
        let refreshed = Refreshed {
            scene: problem.scene().clone(),
            problem,
            misfits: those(Level::Fallen),
            disturbed: those(Level::Disturbed),
            unheard: Vec::new(),
            at_origin: vec![None; held.users.len()],
            searched_m: held.users.iter().map(|user| user.searched_m).collect(),
        };
        (self.scene, self.held) = (refreshed.scene.clone(), Some(held));
        refreshed
    }

    fn advance(
        &mut self,
        measurements: &[&(usize, Measurement)],
        demands: &Scene,
        solver: &mut Solver,
        interrupt: &AtomicBool,
    ) -> Refreshed {
        let considered = self.considered.take();
        let is_first = considered.is_none();
        let mut considered = considered.unwrap_or_else(|| Situation::surveyed(&self.scene, &self.users));
        self.adopt(demands);
        let reach_m = self.reach_m(demands);
        let named: Vec<usize> = measurements.iter().map(|(user, _)| *user).collect();
        measurements.iter().for_each(|(user, measured)| self.users[*user].judge(measured));
        let is_calm = !named.iter().any(|&user| self.users[user].is_alarmed());
        for &user in &named {
            self.users[user].learn(is_calm);
            let (followed, user) = (&self.users[user], &mut self.scene.users[user]);
            (user.paths, user.region_m) = (Arc::new(followed.paths_here()), Region::point(followed.standing_m()));
        }

        if is_first {
            // Only a refresh tells where the survey has left the antennas.
            considered.standing_m = self.standing_m();
        }

        let settings = Settings { admission: Admission::AsMany, ..solver.settings().clone() };
        let staying = self.cell.evaluate(self.scene.clone(), &self.standing_m(), &settings).unwrap_or_default();
        let mut serving = served(&staying);
        let situation = Situation::new(&self.scene, &self.users, &reach_m);
        if is_calm && situation.differs_from(&considered) {
            let mut movable_m = vec![None; reach_m.len()];
            named.iter().for_each(|&user| movable_m[user] = reach_m[user]);
            let mut standing_m = self.standing_m();
            if let Some(worthwhile) =
                Move::find(&self.cell, &self.scene, &self.users, &movable_m, &serving, solver, interrupt)
            {
                Move { scene: self.scene, targets_m: standing_m, served: serving } = worthwhile;
            }
            considered = Situation { standing_m, ..situation };
        }
        self.considered = Some(considered);

        let those =
            |is: &dyn Fn(&Followed) -> bool| (0..self.users.len()).filter(|&user| is(&self.users[user])).collect();
        Refreshed {
            scene: self.scene.clone(),
            problem: self.cell.for_users(self.scene.clone()),
            misfits: those(&Followed::is_misfit),
            disturbed: those(&|user| user.condition == Condition::Disturbed),
            unheard: those(&|user| user.condition == Condition::Unheard),
            at_origin: self.at_origin(&serving, &settings),
            searched_m: self.users.iter().map(|user| user.window_m).collect(),
        }
    }

    fn adopt(&mut self, demands: &Scene) {
        let Scene { noise_w, bandwidth_hz, subbands, outage, .. } = *demands;
        self.scene = Scene { noise_w, bandwidth_hz, subbands, outage, ..self.scene.clone() };
        self.users.iter_mut().for_each(|followed| followed.has_outage = outage.is_some());
        for user in &mut self.scene.users {
            if let Some(asked) = demands.users.iter().find(|asked| asked.id == user.id) {
                *user = User { paths: user.paths.clone(), region_m: user.region_m, ..asked.clone() };
            }
        }
    }

    /// The part of each user's window that it can reach, if any.
    fn reach_m(&self, demands: &Scene) -> Vec<Option<Region>> {
        let reach_m = |(user, followed): (&User, &Followed)| {
            followed.reach_m(&demands.users.iter().find(|asked| asked.id == user.id)?.region_m)
        };
        self.scene.users.iter().zip(&self.users).map(reach_m).collect()
    }

    fn standing_m(&self) -> Vec<Point> {
        self.users.iter().map(Followed::standing_m).collect()
    }

    fn at_origin(&self, serving: &[usize], settings: &Settings) -> Vec<Option<Arc<Paths>>> {
        let channels: Vec<Option<Arc<Paths>>> = self.users.iter().map(Followed::at_origin).collect();
        let origins_m: Vec<Point> = self.users.iter().map(Followed::origin_m).collect();
        let mut scene = self.scene.clone();
        for (user, paths) in scene.users.iter_mut().zip(&channels) {
            user.paths = paths.clone().unwrap_or(user.paths.clone());
        }
        let is_known = serving.iter().all(|&user| channels[user].is_some())
            && doubt::power(&self.cell, &scene, serving, &origins_m, settings)
                .is_some_and(|power| power.deviation < ORIGIN_DEVIATION_DB);
        if is_known { channels } else { vec![None; channels.len()] }
    }
}
