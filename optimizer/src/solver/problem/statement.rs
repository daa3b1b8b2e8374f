//! The problem as a caller states it.

use std::sync::Arc;

use super::array::MovingArray;
use super::goal::{Goal, Link};
use super::ports::Ports;
use crate::channel::{PathResponse, Paths, Point, Scene, SceneError, Uncertainty, User};
use crate::kernels::algebra::Matrix;

/// What is to be solved: a [`Scene`], each user's own error and ports, the goal, the link, and how the base station's array may move.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Problem {
    scene: Scene,
    /// One for each user.
    uncertainties: Vec<Uncertainty>,
    ports: Vec<Option<Arc<Ports>>>,
    goal: Goal,
    link: Link,
    base_station_limit_w: Option<f64>,
    moving_array: Option<MovingArray>,
}

impl From<Scene> for Problem {
    fn from(scene: Scene) -> Self {
        Problem::new(scene)
    }
}

impl Problem {
    /// The least total power for `scene`, in which every user has the scene's `uncertainty`.
    pub fn new(scene: Scene) -> Problem {
        Problem {
            uncertainties: vec![scene.uncertainty; scene.users.len()],
            ports: vec![None; scene.users.len()],
            scene,
            goal: Goal::default(),
            link: Link::default(),
            base_station_limit_w: None,
            moving_array: None,
        }
    }

    /// Under a rate goal, each user's `rate_bps_hz` is a floor, and 0 is none. The power must be bounded: by each user's
    /// `max_power_w` in the uplink, and by [`Self::with_base_station_limit_w`] in the downlink.
    #[must_use]
    pub fn with_goal(self, goal: Goal) -> Problem {
        Problem { goal, ..self }
    }

    /// In the downlink, a user's power is what is sent to it, and its `max_power_w` bounds that.
    #[must_use]
    pub fn with_link(self, link: Link) -> Problem {
        Problem { link, ..self }
    }

    /// Bounds the sum of the users' powers, under any goal and in either link.
    #[must_use]
    pub fn with_base_station_limit_w(self, limit_w: f64) -> Problem {
        Problem { base_station_limit_w: Some(limit_w), ..self }
    }

    /// Lets the base station's antennas move. Every user's paths need arrivals, unless the array has its own channels.
    #[must_use]
    pub fn with_moving_array(self, array: MovingArray) -> Problem {
        Problem { moving_array: Some(array), ..self }
    }

    /// The same problem in another scene of the same users and antennas. Each user keeps its own error and its ports.
    #[must_use]
    pub fn with_scene(mut self, scene: Scene) -> Problem {
        self.uncertainties.resize(scene.users.len(), scene.uncertainty);
        self.ports.resize(scene.users.len(), None);
        let mut problem = Problem { scene, ..self }.with_uncertainties([]);
        (0..problem.ports.len()).for_each(|user| problem.size_empty_paths(user));
        problem
    }

    /// Gives `user` ports, beside its paths or in their place. With [`Paths::default`] it may stand only at its ports,
    /// and the scene needs no `antennas_m`.
    ///
    /// # Panics
    ///
    /// If `user` is the index of no user.
    #[must_use]
    pub fn with_ports(mut self, user: usize, ports: Arc<Ports>) -> Problem {
        self.ports[user] = Some(ports);
        self.size_empty_paths(user);
        self
    }

    /// Lets the scene tell the number of antennas from a user that has only ports.
    fn size_empty_paths(&mut self, user: usize) {
        let (array, paths) = (self.scene.antennas_m.len(), &mut self.scene.users[user].paths);
        if let Some(ports) = self.ports[user].as_ref().filter(|_| paths.departures.is_empty()) {
            // Power readings are summed over their antennas, so they suit any array.
            let antennas = if ports.is_gain_only() { array.max(1) } else { ports.antennas() };
            *paths = Arc::new(Paths::elements([], Matrix::zeros(antennas, 0)));
        }
    }

    /// The same problem with the array's antennas at `array_m`. They stay there unless they `may_move`.
    pub(crate) fn with_array_at(&self, array_m: &[Point], may_move: bool) -> Problem {
        let Some(array) = &self.moving_array else { return self.clone() };
        let moved = self.clone().with_scene(array.scene_at(&self.scene, array_m));
        Problem { moving_array: moved.moving_array.filter(|array| may_move && array.moves()), ..moved }
    }

    /// The same problem on its users' paths alone.
    #[must_use]
    pub fn without_ports(&self) -> Problem {
        Problem { ports: vec![None; self.ports.len()], ..self.clone() }
    }

    /// Gives each user in turn its own error. Users beyond the end of `uncertainties` keep theirs.
    #[must_use]
    pub fn with_uncertainties(mut self, uncertainties: impl IntoIterator<Item = Uncertainty>) -> Problem {
        self.uncertainties.iter_mut().zip(uncertainties).for_each(|(own, given)| *own = given);
        self.scene.uncertainty = self.uncertainties.iter().fold(Uncertainty::default(), |largest, own| Uncertainty {
            aod: largest.aod.max(own.aod),
            prm: largest.prm.max(own.prm),
        });
        self
    }

    /// The same problem for some of its users, who are given by their indices.
    ///
    /// # Panics
    ///
    /// If an index is that of no user.
    #[must_use]
    pub fn of_users(&self, users: &[usize]) -> Problem {
        let scene =
            Scene { users: users.iter().map(|&user| self.scene.users[user].clone()).collect(), ..self.scene.clone() };
        let Problem { goal, link, base_station_limit_w, .. } = *self;
        let moving_array = self.moving_array.as_ref().map(|array| array.of_users(users));
        let ports = users.iter().map(|&user| self.ports[user].clone()).collect();
        Problem { ports, goal, link, base_station_limit_w, moving_array, ..Problem::new(scene) }
            .with_uncertainties(users.iter().map(|&user| self.uncertainties[user]))
    }

    /// The scene. Its `uncertainty` is the largest of the users'.
    pub fn scene(&self) -> &Scene {
        &self.scene
    }

    /// Each user's error, in the scene's order.
    pub fn uncertainties(&self) -> &[Uncertainty] {
        &self.uncertainties
    }

    /// The ports of `user`, if it has any.
    pub fn ports(&self, user: usize) -> Option<&Arc<Ports>> {
        self.ports.get(user)?.as_ref()
    }

    /// Each user that has ports, with them.
    pub(crate) fn all_ports(&self) -> impl Iterator<Item = (usize, &Ports)> {
        self.ports.iter().enumerate().filter_map(|(user, ports)| Some((user, ports.as_deref()?)))
    }

    /// What the positions and the powers are chosen for.
    pub fn goal(&self) -> Goal {
        self.goal
    }

    /// Who transmits.
    pub fn link(&self) -> Link {
        self.link
    }

    /// The bound on the sum of the powers, if there is one.
    pub fn base_station_limit_w(&self) -> Option<f64> {
        self.base_station_limit_w
    }

    /// How the base station's antennas may move, if they may.
    pub fn moving_array(&self) -> Option<&MovingArray> {
        self.moving_array.as_ref()
    }

    /// Whether anything is said of any user's error.
    pub(crate) fn has_error(&self) -> bool {
        let is_estimate = |user: &User| user.paths.model_error_db.or(user.paths.error_db).is_some();
        !self.scene.uncertainty.is_exact()
            || self.scene.users.iter().any(is_estimate)
            || self.all_ports().any(|(_, ports)| ports.error_db().is_some())
    }

    /// Whether any power is bounded.
    pub(crate) fn has_power_limits(&self) -> bool {
        self.base_station_limit_w.is_some() || self.scene.users.iter().any(|user| user.max_power_w.is_some())
    }

    /// The outage to plan for. Exact channels have none.
    pub(crate) fn outage(&self) -> Option<f64> {
        self.scene.outage.filter(|_| self.has_error())
    }

    /// As [`Scene::validate`], with the rest of the problem. A rate goal lets a rate be 0. The solver does this itself.
    ///
    /// # Errors
    ///
    /// Names the first field that is wrong.
    pub fn validate(&self) -> Result<(), SceneError> {
        let has_arrivals = |user: &User| !matches!(user.paths.response, PathResponse::Elements(_));
        let antennas =
            if self.scene.users.iter().any(has_arrivals) { self.scene.antennas_m.len() } else { self.scene.antennas() };
        self.all_ports().try_for_each(|(user, ports)| ports.validate(&self.scene, user, antennas))?;
        self.scene.validate_with_floors(self.goal.is_rate())?;
        if !self.base_station_limit_w.is_none_or(|limit_w| limit_w > 0.0) {
            return Err(SceneError::Value { field: "base_station_limit_w".into(), expected: "above zero" });
        }
        self.moving_array.iter().try_for_each(|array| array.validate(&self.scene))?;
        let check = |(user, own): (usize, &Uncertainty)| own.validate(|| format!("users[{user}].uncertainty"));
        self.uncertainties.iter().enumerate().try_for_each(check)
    }
}
