//! Following a changing channel after a survey, from measurements where the antennas stand.
//!
//! An antenna that stays has its channel measured, while one that moves has only a model's word. So all stay until the
//! room has changed, nobody is disturbed, and a move gains more than the models' error could take back.

mod doubt;
mod followed;
mod moves;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use followed::{Condition, Followed};
use moves::{Move, Situation, served};

use super::error::{SurveyError, check};
use super::evidence::Evidence;
use crate::channel::{Paths, Point, Region, Scene, User};
use crate::estimate::Measurement;
use crate::solver::{Admission, Settings, Solver, evaluate};

/// The power at the origins is given while its deviation is under this. It is then off by 1.5 dB once in some hundreds.
const ORIGIN_DEVIATION_DB: f64 = 0.5;

/// A survey's models, kept up to date. [`Survey::tracking`](super::Survey::tracking) makes one.
#[derive(Clone, Debug)]
pub struct Tracking {
    scene: Scene,
    users: Vec<Followed>,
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
    /// The users that have no model worth following, and are to be surveyed again. Each is held where it stands.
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
    pub(super) fn new(mut scene: Scene, users: impl Iterator<Item = (Evidence, Region)>) -> Self {
        let followed = |((evidence, window_m), user): ((Evidence, Region), &User)| {
            Followed::new(evidence, window_m, user.region_m.min)
        };
        let users: Vec<Followed> = users.zip(&scene.users).map_while(followed).collect();
        scene.users.truncate(users.len());
        Tracking { scene, users, considered: None }
    }

    /// The users that are followed, with their channels as of the last refresh.
    pub fn scene(&self) -> &Scene {
        &self.scene
    }

    /// These users, and those of a `newer` survey in their place or after them. The rest of the scene is the newer one's.
    #[must_use]
    pub fn merged(&self, newer: &Tracking) -> Tracking {
        let (mut scene, mut users) =
            (Scene { users: self.scene.users.clone(), ..newer.scene.clone() }, self.users.clone());
        for (user, followed) in newer.scene.users.iter().zip(&newer.users) {
            if let Some(index) = scene.users.iter().position(|older| older.id == user.id) {
                (scene.users[index], users[index]) = (user.clone(), followed.clone());
            } else {
                scene.users.push(user.clone());
                users.push(followed.clone());
            }
        }
        Tracking { scene, users, considered: None }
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
            let followed = self.users.get(*user).ok_or(SurveyError::NotSurveyed { user: *user })?;
            check(&self.scene.users[*user], measured, followed.shape())?;
        }
        let mut next = self.clone();
        let refreshed = next.advance(measurements, demands, solver, interrupt);
        if interrupt.load(Ordering::Relaxed) {
            return Err(SurveyError::Interrupted);
        }
        *self = next;
        Ok(refreshed)
    }

    fn advance(
        &mut self,
        measurements: &[(usize, Measurement)],
        demands: &Scene,
        solver: &mut Solver,
        interrupt: &AtomicBool,
    ) -> Refreshed {
        let considered = self.considered.take();
        let is_first = considered.is_none();
        let mut considered = considered.unwrap_or_else(|| Situation::surveyed(&self.scene, &self.users));
        let reach_m = self.adopt(demands);
        // Of two measurements of one user, the later counts.
        let newest = |user: usize| measurements.iter().rfind(|(named, _)| *named == user);
        let measurements: Vec<&(usize, Measurement)> = (0..self.users.len()).filter_map(newest).collect();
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
        let staying = evaluate(&self.scene, &self.standing_m(), &settings).unwrap_or_default();
        let mut serving = served(&staying);
        let situation = Situation::new(&self.scene, &self.users, &reach_m);
        if is_calm && situation.differs_from(&considered) {
            let mut movable_m = vec![None; reach_m.len()];
            named.iter().for_each(|&user| movable_m[user] = reach_m[user]);
            let mut standing_m = self.standing_m();
            if let Some(worthwhile) = Move::find(&self.scene, &self.users, &movable_m, &serving, solver, interrupt) {
                Move { scene: self.scene, targets_m: standing_m, served: serving } = worthwhile;
            }
            considered = Situation { standing_m, ..situation };
        }
        self.considered = Some(considered);

        let those =
            |is: &dyn Fn(&Followed) -> bool| (0..self.users.len()).filter(|&user| is(&self.users[user])).collect();
        Refreshed {
            scene: self.scene.clone(),
            misfits: those(&Followed::is_misfit),
            disturbed: those(&|user| user.condition == Condition::Disturbed),
            unheard: those(&|user| user.condition == Condition::Unheard),
            at_origin: self.at_origin(&serving, &settings),
            searched_m: self.users.iter().map(|user| user.window_m).collect(),
        }
    }

    /// Takes over the demands, and gives the part of each user's window that it can reach, if any.
    fn adopt(&mut self, demands: &Scene) -> Vec<Option<Region>> {
        let Scene { noise_w, bandwidth_hz, subbands, outage, .. } = *demands;
        self.scene = Scene { noise_w, bandwidth_hz, subbands, outage, ..self.scene.clone() };
        self.users.iter_mut().for_each(|followed| followed.has_outage = outage.is_some());
        let adopted = |(user, followed): (&mut User, &Followed)| {
            let asked = demands.users.iter().find(|asked| asked.id == user.id)?;
            *user = User { paths: user.paths.clone(), region_m: user.region_m, ..asked.clone() };
            followed.reach_m(&asked.region_m)
        };
        self.scene.users.iter_mut().zip(&self.users).map(adopted).collect()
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
            && doubt::power(&scene, serving, &origins_m, settings)
                .is_some_and(|power| power.deviation < ORIGIN_DEVIATION_DB);
        if is_known { channels } else { vec![None; channels.len()] }
    }
}
