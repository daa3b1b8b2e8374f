//! Works out the array's response to each arrival once for a whole solve.
//!
//! A channel takes a sine and a cosine for each antenna and path. With hundreds of paths, making those anew at each
//! placement that is checked would take as long as the search.

use std::borrow::Cow;
use std::sync::Arc;

use crate::channel::{PathResponse, Paths, Scene, User};
use crate::kernels::Threads;
use crate::solver::problem::Problem;
use crate::solver::search::steps::FEW_PATHS;
use crate::solver::settings::{Algorithm, Settings};

/// With fewer path channels' entries than this, waking a second thread takes longer than it saves.
const LEAST_SHARED_ENTRIES: usize = 1 << 12;
/// With more than this, a second copy of them is not worth its memory.
const MOST_COPIED_ENTRIES: usize = 1 << 21;

fn entries(scene: &Scene) -> usize {
    scene.antennas() * scene.users.iter().map(|user| user.paths.departures.len()).sum::<usize>()
}

/// Whether the users are best prepared side by side. Only `global` uses threads.
pub fn is_worth_threads(scene: &Scene, settings: &Settings) -> bool {
    settings.algorithm == Algorithm::Global && entries(scene) >= LEAST_SHARED_ENTRIES
}

/// `problem`, with [`PathResponse::Elements`] for the users with many paths where that saves `global` time.
pub fn expanded<'a>(problem: &'a Problem, settings: &Settings, threads: &Threads) -> Cow<'a, Problem> {
    let scene = problem.scene();
    let wanted = |user: &User| {
        user.paths.departures.len() > FEW_PATHS && !matches!(user.paths.response, PathResponse::Elements(_))
    };
    // The models of error need the arrivals, and so does an array that moves.
    let pays = is_worth_threads(scene, settings)
        && entries(scene) <= MOST_COPIED_ENTRIES
        && !problem.has_error()
        && problem.moving_array().is_none();
    if !pays || !scene.users.iter().any(wanted) {
        return Cow::Borrowed(problem);
    }
    let users = threads.map(true, scene.users.len(), |index| {
        let mut user = scene.users[index].clone();
        if wanted(&user) {
            let response = PathResponse::Elements(scene.path_channels(&user.paths));
            user.paths = Arc::new(Paths { response, arrivals: Vec::new(), ..Paths::clone(&user.paths) });
        }
        user
    });
    Cow::Owned(problem.clone().with_scene(Scene { users, ..scene.clone() }))
}
