//! How the base station's antennas may move, and what that does to a scene.

use std::sync::Arc;

use super::layout::ArrayLayout;
use crate::channel::{PathResponse, Paths, Point, Region, Scene, SceneError};
use crate::kernels::algebra::{Matrix, pick_rows};

/// The most antennas in an array that moves. Every pair is kept apart, and the descent's memory grows as their square.
const MOST_ANTENNAS: usize = 256;
/// Over a band, every antenna's own paths become each user's. This bounds their memory.
const MOST_ENTRIES: usize = 1 << 24;

/// Lets the base station's antennas move. They start at the scene's `antennas_m`, and everything is in those axes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MovingArray {
    regions_m: Vec<Option<Region>>,
    min_spacing_m: f64,
    channels: Vec<Arc<Paths>>,
}

impl MovingArray {
    /// `regions_m` has a box for each antenna, or none for one that stays. No two come nearer than `min_spacing_m`.
    pub fn new(regions_m: Vec<Option<Region>>, min_spacing_m: f64) -> MovingArray {
        MovingArray { regions_m, min_spacing_m, channels: Vec::new() }
    }

    /// The same array in other regions.
    #[must_use]
    pub fn with_regions(self, regions_m: Vec<Option<Region>>) -> MovingArray {
        MovingArray { regions_m, ..self }
    }

    /// Gives each antenna its own channel to users that stand still, as a survey fits it: [`Paths::elements`] with a row
    /// for each user. The antenna takes the place of a user's there, so [`Scene::channel`] at its position is its row of H.
    /// Of the users' own paths, only the stated errors are then read.
    #[must_use]
    pub fn with_channels(self, channels: Vec<Arc<Paths>>) -> MovingArray {
        MovingArray { channels, ..self }
    }

    /// Where each antenna may stand. One with none stays where the scene has it.
    pub fn regions_m(&self) -> &[Option<Region>] {
        &self.regions_m
    }

    /// The least distance between any two antennas.
    pub fn min_spacing_m(&self) -> f64 {
        self.min_spacing_m
    }

    /// Each antenna's own channel. Empty if the channels follow from the users' arrivals.
    pub fn channels(&self) -> &[Arc<Paths>] {
        &self.channels
    }

    /// Whether any antenna's region is more than a point.
    pub(crate) fn moves(&self) -> bool {
        self.regions_m.iter().flatten().any(|region| region.min != region.max)
    }

    pub(super) fn of_users(&self, users: &[usize]) -> MovingArray {
        let picked = |paths: &Arc<Paths>| match &paths.response {
            PathResponse::Elements(gains) if users.iter().all(|&user| user < gains.nrows()) => {
                Arc::new(Paths { response: PathResponse::Elements(pick_rows(gains, users)), ..Paths::clone(paths) })
            }
            _ => paths.clone(),
        };
        self.clone().with_channels(self.channels.iter().map(picked).collect())
    }

    pub(super) fn validate(&self, scene: &Scene) -> Result<(), SceneError> {
        let wrong = |field: String, expected| Err(SceneError::Value { field, expected });
        let antennas = scene.antennas();
        let miscounted = |field: &str, found| {
            Err(SceneError::Size { field: field.into(), found, expected: antennas, each: "antenna" })
        };
        let is_box = |region: &Region| (region.max - region.min).iter().all(|side| (0.0..f64::INFINITY).contains(side));
        if self.regions_m.len() != antennas {
            miscounted("bs.regions_m", self.regions_m.len())
        } else if antennas > MOST_ANTENNAS {
            wrong("bs.regions_m".into(), "for an array of at most 256 antennas")
        } else if let Some(index) = self.regions_m.iter().position(|region| !region.as_ref().is_none_or(is_box)) {
            wrong(format!("bs.regions_m[{index}]"), "finite, with no min above its max")
        } else if !(0.0..f64::INFINITY).contains(&self.min_spacing_m) {
            wrong("bs.min_spacing_m".into(), "finite, from zero up")
        } else if self.channels.is_empty() {
            Ok(())
        } else if self.channels.len() != antennas || scene.antennas_m.len() != antennas {
            miscounted("the array's channels", self.channels.len().min(scene.antennas_m.len()))
        } else if let Some(index) = self.channels.iter().position(|paths| !is_channel(paths, scene.users.len())) {
            wrong(
                format!("the array's channels[{index}]"),
                "finite elements, with a row for each user and a column for each departure",
            )
        } else if antennas * scene.users.len() * self.channels.iter().map(|paths| paths.departures.len()).sum::<usize>()
            > MOST_ENTRIES
        {
            wrong("the array's channels".into(), "no more than 2²⁴ in all of antennas × users × paths")
        } else if let Some(index) = scene.users.iter().position(|user| user.region_m.min != user.region_m.max) {
            wrong(
                format!("users[{index}].region_m"),
                "one point, as the array's channels are to users that stand still",
            )
        } else {
            Ok(())
        }
    }

    /// The regions of an array whose antennas the scene has at `antennas_m`.
    pub(crate) fn layout(&self, antennas_m: &[Point]) -> ArrayLayout {
        let stays = |antenna: usize| Region::point(antennas_m.get(antenna).copied().unwrap_or_default());
        let regions = self.regions_m.iter().enumerate().map(|(antenna, region)| region.unwrap_or(stays(antenna)));
        ArrayLayout { regions_m: regions.collect(), spacing_m: self.min_spacing_m }
    }

    /// `scene` with the antennas at `at_m`. Where they have their own channels, the users' paths are made from those.
    pub(crate) fn scene_at(&self, scene: &Scene, at_m: &[Point]) -> Scene {
        let mut moved = Scene { antennas_m: at_m.to_vec(), ..scene.clone() };
        if self.channels.is_empty() {
            return moved;
        }
        // Paths that differ only in their antenna's phase need no column of their own.
        let is_wide = scene.bandwidth_hz.is_some() && self.channels.iter().any(|paths| !paths.delays_s.is_empty());
        let delays = |paths: &Arc<Paths>| {
            (0..paths.departures.len()).map(|path| paths.delays_s.get(path).copied().unwrap_or(0.0)).collect::<Vec<_>>()
        };
        let delays_s: Vec<f64> = self.channels.iter().filter(|_| is_wide).flat_map(delays).collect();
        let mut columns = vec![Matrix::zeros(at_m.len(), delays_s.len().max(1)); scene.users.len()];
        let mut column = 0;
        for (antenna, (paths, &position_m)) in self.channels.iter().zip(at_m).enumerate() {
            let by_path = paths.response.gains().chunks_exact(scene.users.len().max(1));
            for (gains, phase) in by_path.zip(&scene.field_response(paths, position_m)) {
                columns.iter_mut().zip(gains).for_each(|(user, gain)| user[(antenna, column)] += gain * phase);
                column += usize::from(is_wide);
            }
        }
        for (user, channels) in moved.users.iter_mut().zip(columns) {
            let Paths { error_db, model_error_db, .. } = *user.paths;
            let paths = Paths::elements(vec![Point::zeros(); channels.ncols()], channels);
            user.paths = Arc::new(Paths { delays_s: delays_s.clone(), error_db, model_error_db, ..paths });
        }
        moved
    }
}

fn is_channel(paths: &Paths, users: usize) -> bool {
    let mut numbers = paths.departures.iter().flatten().chain(&paths.reference_m).chain(&paths.delays_s);
    matches!(&paths.response, PathResponse::Elements(gains) if gains.shape() == (users, paths.departures.len()))
        && (paths.delays_s.is_empty() || paths.delays_s.len() == paths.departures.len())
        && numbers.all(|number| number.is_finite())
        && paths.response.gains().iter().all(|gain| gain.is_finite())
}
