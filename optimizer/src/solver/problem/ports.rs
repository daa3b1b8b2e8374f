//! A channel that is known at listed positions.

use nalgebra::DMatrix;
use num_complex::Complex64;

use crate::channel::{Paths, Point, Region, Scene, SceneError};
use crate::kernels::algebra::mean_power;

/// A band may reach past the outermost subcarrier by this share of its width, as the guard bands of OFDM do.
const GUARD_SHARE: f64 = 0.25;
/// A model with a smaller error, and this much smaller than the ports', has averaged their noise out. They could then
/// win only by luck, and would give worse combiners. Beside other users a fair model is enough, since noise also makes
/// the ports look better separated than they are.
const GOOD_MODEL_DB: f64 = -20.0;
const FAIR_MODEL_DB: f64 = -10.0;
const MODEL_LEAD_DB: f64 = 3.0;
/// For that reason, beside other users, a good model gives way only to ports with this much less error. On the ray-traced
/// scenes, ports that are about as good as the model cost 0.5 dB.
const PORTS_LEAD_DB: f64 = 10.0;

/// A user's channel at listed positions: a fluid antenna's ports, or the points of a scan.
///
/// A user with no paths stands only at its ports. Beside paths, the ports compete with the model as far as the model's
/// error warrants. Only those in the user's region count.
///
/// ```
/// use movant_optimizer::channel::{Paths, Point, Scene, User};
/// use movant_optimizer::solver::{Ports, Problem, SolveOptions, Solver};
/// use nalgebra::DMatrix;
///
/// let positions_m = vec![Point::zeros(), Point::new(0.004, 0.0, 0.0)];
/// let channels = [1e-5, 3e-5].map(|gain| DMatrix::from_element(2, 1, gain.into()));
/// let ports = Ports::new(positions_m.clone(), channels.into(), Vec::new());
/// let user = User::new("ue1", 3.0, Paths::default(), ports.bounds_m());
/// let problem = Problem::new(Scene::new(0.01, 1e-11, Vec::new(), vec![user])).with_ports(0, ports.into());
/// let solution = Solver::default().solve_with(&problem, SolveOptions::new())?;
/// assert_eq!(solution.served[0].position_m, positions_m[1]);
/// # Ok::<(), movant_optimizer::solver::SolveError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ports {
    positions_m: Vec<Point>,
    channels: Vec<DMatrix<Complex64>>,
    subcarriers_hz: Vec<f64>,
    error_db: Option<f64>,
    is_gain_only: bool,
}

impl Ports {
    /// A position within so many wavelengths of a port is that port, since a slide rounds to its motor's steps. No
    /// path's phase differs there by more than 3.6°, which is an error of −24 dB.
    pub const REACH_WAVELENGTHS: f64 = 0.01;

    /// Each position's channel has a row for each antenna, and a column for each subcarrier or just one. The
    /// subcarriers are offsets from the carrier, in any order. With none, the channel is the same over any band.
    pub fn new(positions_m: Vec<Point>, channels: Vec<DMatrix<Complex64>>, subcarriers_hz: Vec<f64>) -> Ports {
        Ports { positions_m, channels, subcarriers_hz, error_db: None, is_gain_only: false }
    }

    /// The same for power readings, which give only the `magnitudes` |h|. Each user is then served as if it were
    /// alone, and gets no combiner. Its paths are not read, and every user of the problem must have such ports.
    pub fn of_gains(positions_m: Vec<Point>, magnitudes: Vec<DMatrix<f64>>, subcarriers_hz: Vec<f64>) -> Ports {
        let channels = magnitudes.into_iter().map(|magnitudes| magnitudes.map(Complex64::from)).collect();
        Ports { is_gain_only: true, ..Ports::new(positions_m, channels, subcarriers_hz) }
    }

    /// States the noise in the channels, relative to their mean power over all the ports. With none they are exact.
    #[must_use]
    pub fn with_error_db(self, error_db: Option<f64>) -> Ports {
        Ports { error_db, ..self }
    }

    /// Where the ports are, about the user's own origin.
    pub fn positions_m(&self) -> &[Point] {
        &self.positions_m
    }

    /// The channel at each position.
    pub fn channels(&self) -> &[DMatrix<Complex64>] {
        &self.channels
    }

    /// The offset from the carrier of each column of a channel. Empty at one frequency.
    pub fn subcarriers_hz(&self) -> &[f64] {
        &self.subcarriers_hz
    }

    /// See [`Self::with_error_db`].
    pub fn error_db(&self) -> Option<f64> {
        self.error_db
    }

    /// Whether the channels are magnitudes, from [`Self::of_gains`].
    pub fn is_gain_only(&self) -> bool {
        self.is_gain_only
    }

    /// Whether `paths` state so small an error that a solver has no use for these ports, in a cell of so many `users`.
    pub fn are_outclassed_by(&self, paths: &Paths, users: usize) -> bool {
        let Some((model_db, ports_db)) = paths.model_error_db.or(paths.error_db).zip(self.error_db) else {
            return false;
        };
        let lead_db = match (users > 1, model_db < GOOD_MODEL_DB) {
            (true, true) => -PORTS_LEAD_DB,
            (true, false) if model_db < FAIR_MODEL_DB => MODEL_LEAD_DB,
            (false, true) => MODEL_LEAD_DB,
            _ => return false,
        };
        model_db < ports_db - lead_db
    }

    /// The smallest box that holds every port.
    pub fn bounds_m(&self) -> Region {
        let first = Region::point(self.positions_m.first().copied().unwrap_or_default());
        self.positions_m.iter().fold(first, |Region { min, max }, at| Region { min: min.inf(at), max: max.sup(at) })
    }

    /// The band about the carrier that reaches half a spacing past the outermost subcarrier. None at one frequency.
    pub fn bandwidth_hz(&self) -> Option<f64> {
        let (lowest, highest, spacing) = self.span_hz()?;
        Some(2.0 * lowest.abs().max(highest.abs()) + spacing)
    }

    /// The lowest and the highest subcarrier, and their mean spacing, if there are several.
    fn span_hz(&self) -> Option<(f64, f64, f64)> {
        let (all, gaps) = (self.subcarriers_hz.iter().copied(), self.subcarriers_hz.len().saturating_sub(1));
        let (lowest, highest) = (all.clone().reduce(f64::min)?, all.reduce(f64::max)?);
        (gaps > 0).then(|| (lowest, highest, (highest - lowest) / gaps as f64))
    }

    /// Whether the subcarriers tell the channel over such a band.
    pub(crate) fn cover(&self, bandwidth_hz: Option<f64>) -> bool {
        let bandwidth_hz = bandwidth_hz.unwrap_or(0.0);
        self.span_hz().is_none_or(|(lowest, highest, spacing)| {
            highest.min(-lowest) + spacing >= (0.5 - GUARD_SHARE) * bandwidth_hz
        })
    }

    pub(crate) fn antennas(&self) -> usize {
        self.channels.first().map_or(0, DMatrix::nrows)
    }

    /// The mean power of one value.
    pub(crate) fn mean_power(&self) -> f64 {
        self.channels.iter().map(mean_power).sum::<f64>() / self.channels.len() as f64
    }

    /// Checks the ports of `user`, at a base station with so many `antennas`.
    pub(super) fn validate(&self, scene: &Scene, user: usize, antennas: usize) -> Result<(), SceneError> {
        let field = |name: &str| format!("users[{user}].ports.{name}");
        let value = |name: &str, holds: bool, expected: &'static str| {
            holds.then_some(()).ok_or_else(|| SceneError::Value { field: field(name), expected })
        };
        let size = |name: &dyn Fn() -> String, found: usize, expected: usize, each: &'static str| {
            let wrong = || SceneError::Size { field: field(&name()), found, expected, each };
            (found == expected).then_some(()).ok_or_else(wrong)
        };
        let mut sorted_hz = self.subcarriers_hz.clone();
        sorted_hz.sort_by(f64::total_cmp);
        let are_distinct = sorted_hz.iter().all(|hz| hz.is_finite()) && sorted_hz.is_sorted_by(|a, b| a < b);
        value("positions_m", !self.positions_m.is_empty(), "one position or more")?;
        value("positions_m", self.positions_m.iter().flatten().all(|x| x.is_finite()), "finite")?;
        value("subcarriers_hz", are_distinct, "finite, and all different")?;
        value("error_db", self.error_db.is_none_or(|db| db < f64::INFINITY), "a number below infinity")?;
        let is_known = self.cover(scene.bandwidth_hz) || !scene.users[user].paths.departures.is_empty();
        value(
            "subcarriers_hz",
            is_known,
            "offsets from the carrier that span at least the middle half of bandwidth_hz",
        )?;
        size(&|| "channels".into(), self.channels.len(), self.positions_m.len(), "position")?;
        let antennas = if self.is_gain_only { self.channels[0].nrows().max(1) } else { antennas };
        for (port, channel) in self.channels.iter().enumerate() {
            size(&|| format!("channels[{port}]'s rows"), channel.nrows(), antennas, "antenna")?;
            size(&|| format!("channels[{port}]'s columns"), channel.ncols(), sorted_hz.len().max(1), "subcarrier")?;
        }
        value("channels", self.mean_power().is_finite(), "finite")
    }
}
