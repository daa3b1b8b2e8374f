//! The problem as a caller states it.

use crate::channel::{Scene, SceneError, Uncertainty, User};

/// What is to be solved: a [`Scene`], and each user's own error.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Problem {
    scene: Scene,
    /// One for each user.
    uncertainties: Vec<Uncertainty>,
}

impl From<Scene> for Problem {
    fn from(scene: Scene) -> Self {
        Problem::new(scene)
    }
}

impl Problem {
    /// The least total power for `scene`, in which every user has the scene's `uncertainty`.
    pub fn new(scene: Scene) -> Problem {
        Problem { uncertainties: vec![scene.uncertainty; scene.users.len()], scene }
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
        Problem::new(scene).with_uncertainties(users.iter().map(|&user| self.uncertainties[user]))
    }

    /// The scene. Its `uncertainty` is the largest of the users'.
    pub fn scene(&self) -> &Scene {
        &self.scene
    }

    /// Each user's error, in the scene's order.
    pub fn uncertainties(&self) -> &[Uncertainty] {
        &self.uncertainties
    }

    /// Whether anything is said of any user's error.
    pub(crate) fn has_error(&self) -> bool {
        let is_estimate = |user: &User| user.paths.model_error_db.or(user.paths.error_db).is_some();
        !self.scene.uncertainty.is_exact() || self.scene.users.iter().any(is_estimate)
    }

    /// The outage to plan for. Exact channels have none.
    pub(crate) fn outage(&self) -> Option<f64> {
        self.scene.outage.filter(|_| self.has_error())
    }

    /// As [`Scene::validate`], with each user's error. The solver does this itself.
    ///
    /// # Errors
    ///
    /// Names the first field that is wrong.
    pub fn validate(&self) -> Result<(), SceneError> {
        self.scene.validate()?;
        let check = |(user, own): (usize, &Uncertainty)| own.validate(|| format!("users[{user}].uncertainty"));
        self.uncertainties.iter().enumerate().try_for_each(check)
    }
}
