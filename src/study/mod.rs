//! Monte Carlo studies: the result figures of Zhu, Ma, Ning and Zhang (arXiv 2302.06978), on the
//! daemon's own solver. `docs/guides/study.md` describes them.

mod bandwidth;
mod convergence;
mod figure;
mod paper;
mod plot;
mod points;
mod report;
mod single_user;
mod statistics;
mod sweep;
#[cfg(test)]
mod tests;

use std::sync::atomic::AtomicBool;

use indicatif::ProgressBar;
use optimizer::channel::Scene;
use optimizer::scenario::Scenario;
use optimizer::solver::{Admission, Algorithm, Settings, Solution, Solver};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

pub use figure::Figure;
pub use report::Report;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Study {
    /// Every algorithm on the set-up as it stands
    Schemes,
    /// Power, signal and interference, channel gain and cross-correlation, by iteration
    Convergence,
    /// One user's channel gain over a plane
    GainMap,
    /// Power against the rate target
    Rate,
    /// Power against the number of users
    Users,
    /// Power against the number of paths
    Paths,
    /// Power against the number of angles of arrival
    Aoas,
    /// Power against the size of the region
    Region,
    /// Power against the error in the angles of departure
    AodError,
    /// Power against the error in the path gains
    PrmError,
    /// Power lost by placing on measurements, against their number
    Points,
    /// Power saved over fixed antennas, against the bandwidth
    Bandwidth,
}

impl Study {
    /// Whether it varies something that only the generator can.
    pub fn needs_generator(self) -> bool {
        matches!(self, Study::Users | Study::Paths | Study::Aoas)
    }
}

pub enum Source {
    Drawn(Scenario),
    /// Each message of a user's file is one draw.
    Given(Vec<Scene>),
}

impl Source {
    /// Whether its channels can change over a band.
    pub fn has_delays(&self) -> bool {
        let Source::Given(scenes) = self else { return true };
        scenes.iter().flat_map(|scene| &scene.users).any(|user| !user.paths.delays_s.is_empty())
    }
}

pub struct Lab {
    source: Source,
    settings: Settings,
    /// Of scenes, or for given scenes, of estimation errors.
    draws: usize,
    seed: u64,
    /// Whose gain is mapped, as an index in the first scene.
    mapped_user: usize,
}

impl Lab {
    pub fn new(source: Source, settings: Settings, draws: usize, seed: u64, mapped_user: usize) -> Self {
        // A total over fewer users would flatter, and a deadline would make the numbers depend on the machine.
        let settings = Settings { admission: Admission::AllOrNothing, deadline_ms: None, threads: 1, ..settings };
        Lab { source, settings, draws, seed, mapped_user }
    }

    /// How far `run` advances a progress bar.
    pub fn steps(&self, study: Study) -> u64 {
        match study {
            Study::GainMap => 0,
            Study::Points => points::draws(self) as u64,
            Study::Convergence | Study::Bandwidth => self.scenes() as u64,
            _ => sweep::steps(self, study) as u64,
        }
    }

    pub fn run(&self, study: Study, progress: &ProgressBar) -> Vec<Figure> {
        match study {
            Study::GainMap => vec![single_user::figure(self)],
            Study::Convergence => convergence::figures(self, progress),
            Study::Points => vec![points::figure(self, progress)],
            Study::Bandwidth => vec![bandwidth::figure(self, progress)],
            _ => vec![sweep::figure(self, study, progress)],
        }
    }

    fn scenes(&self) -> usize {
        match &self.source {
            Source::Drawn(_) => self.draws,
            Source::Given(scenes) => scenes.len(),
        }
    }

    /// Each draw has a stream of its own, so it is the same on any thread and in any study.
    fn seed_of(&self, draw: usize) -> u64 {
        self.seed.wrapping_mul(0x9E37_79B9_7F4A_7C15) ^ draw as u64
    }

    /// A draw at its carrier alone, which every algorithm can serve.
    fn scene(&self, draw: usize, vary: impl FnOnce(&mut Scenario)) -> Scene {
        Scene { bandwidth_hz: None, outage: None, ..self.scene_with_band(draw, vary) }
    }

    fn scene_with_band(&self, draw: usize, vary: impl FnOnce(&mut Scenario)) -> Scene {
        match &self.source {
            Source::Drawn(scenario) => {
                let mut scenario = scenario.clone();
                vary(&mut scenario);
                scenario.draw(&mut Xoshiro256PlusPlus::seed_from_u64(self.seed_of(draw)))
            }
            Source::Given(scenes) => scenes[draw % scenes.len()].clone(),
        }
    }

    fn settings_for(&self, algorithm: Algorithm) -> Settings {
        Settings { algorithm, ..self.settings.clone() }
    }

    fn solve(&self, algorithm: Algorithm, scene: &Scene) -> Option<Solution> {
        Solver::new(self.settings_for(algorithm)).solve(scene, None, &AtomicBool::new(false)).ok()
    }
}

fn each_draw<T: Send>(draws: usize, progress: &ProgressBar, trial: impl Fn(usize) -> T + Sync) -> Vec<T> {
    (0..draws).into_par_iter().with_max_len(4).map(&trial).inspect(|_| progress.inc(1)).collect()
}
