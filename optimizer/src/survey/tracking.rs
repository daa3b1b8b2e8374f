//! Following a changing channel after a survey, from measurements where the antennas stand.
//!
//! An antenna that stays has its channel measured, while one that moves has only a model's word. So all stay until the
//! room has changed, nobody is disturbed, and a move gains more than the models' error could take back.

mod doubt;
mod followed;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use followed::{Condition, Followed};

use super::error::{SurveyError, check};
use super::evidence::Evidence;
use crate::channel::{Paths, Point, Region, Scene, User};
use crate::estimate::Measurement;
use crate::solver::{Admission, Algorithm, Settings, Solution, Solver, evaluate, merit};

/// The placement is thought over again after this much drift, in square radians. Less costs under 0.02 dB.
const NOTABLE_DRIFT: f64 = 3e-3;
/// A move must gain this much, and this many deviations of the power that it needs.
const USEFUL_MOVE_DB: f64 = 0.02;
const MOVE_DEVIATIONS: f64 = 0.5;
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

/// What the best placement depends on.
#[derive(Clone, Debug)]
struct Situation {
    /// With no paths, and with the regions in which the users could move. Those that are unheard are left out.
    demands: Scene,
    drifted: Vec<f64>,
    standing_m: Vec<Point>,
}

impl Situation {
    fn differs_from(&self, earlier: &Situation) -> bool {
        /// Slides stop on motor steps, so they miss a target by up to this many wavelengths.
        const ARRIVED: f64 = 0.02;
        let has_strayed = |(now, then): (&Point, &Point)| (now - then).norm() > ARRIVED * self.demands.wavelength_m;
        self.demands != earlier.demands
            || self.drifted.iter().zip(&earlier.drifted).any(|(now, then)| (now - then).abs() > NOTABLE_DRIFT)
            || self.standing_m.iter().zip(&earlier.standing_m).any(has_strayed)
    }
}

fn served(solution: &Solution) -> Vec<usize> {
    solution.served.iter().map(|served| served.user).collect()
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

        let settings = Settings { admission: Admission::AsMany, ..solver.settings().clone() };
        let staying = evaluate(&self.scene, &self.standing_m(), &settings).unwrap_or_default();
        let mut serving = served(&staying);
        let situation = self.situation(&reach_m);
        let surveyed = Situation { drifted: vec![0.0; self.users.len()], ..situation.clone() };
        let is_due = situation.differs_from(self.considered.get_or_insert(surveyed));
        if is_calm && is_due {
            let moved = self.reconsider(&named, &reach_m, &serving, solver, interrupt);
            let (standing_m, served) = moved.unwrap_or((self.standing_m(), serving));
            (self.considered, serving) = (Some(Situation { standing_m, ..situation }), served);
        }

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
        let adopted = |(user, followed): (&mut User, &Followed)| {
            let asked = demands.users.iter().find(|asked| asked.id == user.id)?;
            *user = User { paths: user.paths.clone(), region_m: user.region_m, ..asked.clone() };
            asked.region_m.intersection(&followed.window_m).filter(|reach_m| reach_m.min != reach_m.max)
        };
        self.scene.users.iter_mut().zip(&self.users).map(adopted).collect()
    }

    fn standing_m(&self) -> Vec<Point> {
        self.users.iter().map(Followed::standing_m).collect()
    }

    fn situation(&self, reach_m: &[Option<Region>]) -> Situation {
        let users = self.scene.users.iter().zip(&self.users).zip(reach_m);
        let demand = |((user, followed), reach_m): ((&User, &Followed), &Option<Region>)| {
            let region_m = reach_m.unwrap_or(Region::point(Point::zeros()));
            (followed.condition != Condition::Unheard).then(|| User { paths: Arc::default(), region_m, ..user.clone() })
        };
        Situation {
            demands: Scene { users: users.filter_map(demand).collect(), ..self.scene.clone() },
            drifted: self.users.iter().map(Followed::drifted).collect(),
            standing_m: self.standing_m(),
        }
    }

    /// Searches for a better placement of the `named` users. If it is worth the move, this opens their regions towards
    /// it, and gives it with the users that it serves.
    fn reconsider(
        &mut self,
        named: &[usize],
        reach_m: &[Option<Region>],
        serving: &[usize],
        solver: &mut Solver,
        interrupt: &AtomicBool,
    ) -> Option<(Vec<Point>, Vec<usize>)> {
        let (standing_m, mut anywhere, mut movers) = (self.standing_m(), self.scene.clone(), Vec::new());
        for (index, (user, followed)) in anywhere.users.iter_mut().zip(&self.users).enumerate() {
            user.region_m = Region::point(standing_m[index]);
            let is_free = named.contains(&index) && followed.has_model() && followed.condition == Condition::Tracked;
            if let Some(reach_m) = reach_m[index].filter(|_| is_free) {
                (user.paths, user.region_m) = (Arc::new(followed.paths_anywhere()), reach_m);
                movers.push(index);
            }
        }
        let proposal = (!movers.is_empty()).then(|| solver.solve(&anywhere, Some(&standing_m), interrupt))?.ok()?;
        let (mut targets_m, mut moving) = (standing_m.clone(), self.scene.clone());
        proposal.served.iter().for_each(|served| targets_m[served.user] = served.position_m);
        for &index in movers.iter().filter(|&&index| targets_m[index] != standing_m[index]) {
            let (from_m, to_m, user) =
                (anywhere.users[index].region_m.clamp(standing_m[index]), targets_m[index], &mut moving.users[index]);
            user.paths = Arc::new(self.users[index].paths_towards(to_m));
            // Selection lays out its elements over the whole region.
            let selects = matches!(solver.settings().algorithm, Algorithm::AsMmse | Algorithm::AsZf);
            user.region_m = if selects {
                anywhere.users[index].region_m
            } else {
                Region { min: from_m.inf(&to_m), max: from_m.sup(&to_m) }
            };
        }

        let (served, settings) = (served(&proposal), solver.settings());
        let is_better = if served == serving {
            let here = doubt::power(&self.scene, serving, &standing_m, settings);
            let there = doubt::power(&moving, serving, &targets_m, settings)?;
            here.is_none_or(|here| here.mean - there.mean > USEFUL_MOVE_DB + MOVE_DEVIATIONS * there.deviation)
        } else {
            merit(&self.scene, served.iter().copied()) > merit(&self.scene, serving.iter().copied())
        };
        is_better.then(|| {
            self.scene = moving;
            (targets_m, served)
        })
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
