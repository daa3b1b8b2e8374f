//! Flags that several commands share.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use message::{Refusal, limits, radio};
use optimizer::channel::Plane;
use optimizer::scenario::Scenario;
use optimizer::solver::Algorithm;

const PAPER: Scenario = Scenario::PAPER;

pub fn algorithm() -> impl TypedValueParser<Value = Algorithm> {
    let names = Algorithm::ALL.map(|algorithm| PossibleValue::new(algorithm.name()).help(algorithm.summary()));
    PossibleValuesParser::new(names).try_map(|name| name.to_lowercase().parse::<Algorithm>())
}

#[derive(Clone, Debug, PartialEq, clap::Args)]
#[command(next_help_heading = "Set-up (the paper's unless given)")]
pub struct SetUp {
    /// Base-station antennas along the first side of a half-wavelength array
    #[arg(long, default_value_t = PAPER.n1)]
    n1: usize,
    /// The same along the second side
    #[arg(long, default_value_t = PAPER.n2)]
    n2: usize,
    /// The array's plane: xy, xz or yz
    #[arg(long, default_value = "xy", value_parser = plane)]
    plane: Plane,
    /// Named ue1, ue2, …
    #[arg(long, default_value_t = PAPER.users)]
    users: usize,
    /// Paths of each user
    #[arg(long, default_value_t = PAPER.paths)]
    paths: usize,
    /// Angles of arrival from which all users draw theirs
    #[arg(long, default_value_t = PAPER.aoas)]
    aoas: usize,
    /// The carrier's wavelength
    #[arg(long, default_value_t = PAPER.wavelength_m)]
    wavelength_m: f64,
    /// Mean channel gain at 1 m
    #[arg(long, default_value_t = PAPER.reference_gain_db)]
    reference_gain_db: f64,
    /// Gain falls with distance to this power
    #[arg(long, default_value_t = PAPER.path_loss_exponent)]
    path_loss_exponent: f64,
    /// Noise at each base-station antenna
    #[arg(long, default_value_t = PAPER.noise_dbm)]
    noise_dbm: f64,
    /// The side of each user's cube
    #[arg(long, default_value_t = PAPER.region_wavelengths)]
    region_wavelengths: f64,
    /// Each user's rate target
    #[arg(long, default_value_t = PAPER.rate_bps_hz)]
    rate_bps_hz: f64,
    /// Users are spread evenly over a ring, from this distance
    #[arg(long, default_value_t = PAPER.min_distance_m)]
    min_distance_m: f64,
    /// The ring's outer edge
    #[arg(long, default_value_t = PAPER.max_distance_m)]
    max_distance_m: f64,
    /// Draw delays too, for a band this wide. In a study, the widest band of `bandwidth`
    #[arg(long)]
    bandwidth_hz: Option<f64>,
    /// The mean of those delays, which are exponential
    #[arg(long, default_value = "20e-9")]
    mean_delay_s: f64,
}

fn plane(name: &str) -> Result<Plane, &'static str> {
    serde_json::from_value(name.to_lowercase().into()).map_err(|_| "use xy, xz or yz")
}

impl SetUp {
    pub fn scenario(&self) -> Result<Scenario, Refusal> {
        let antennas = self.n1 as f64 * self.n2 as f64;
        let ranges = [
            ("--n1 × --n2", antennas, 1.0, limits::ANTENNAS as f64),
            ("--users", self.users as f64, 1.0, limits::USERS as f64),
            ("--paths", self.paths as f64, 1.0, limits::PATHS as f64),
            ("--aoas (at least --paths)", self.aoas as f64, self.paths as f64, 1e5),
            (
                "antennas × --users × --paths",
                antennas * self.users as f64 * self.paths as f64,
                1.0,
                limits::ANTENNA_PATHS as f64,
            ),
            ("--wavelength-m", self.wavelength_m, 1e-5, 10.0),
            ("--reference-gain-db", self.reference_gain_db, -200.0, 50.0),
            ("--path-loss-exponent", self.path_loss_exponent, 0.0, 10.0),
            ("--region-wavelengths", self.region_wavelengths, 0.0, limits::REACH_WAVELENGTHS),
            ("--min-distance-m", self.min_distance_m, 0.1, 1e6),
            ("--max-distance-m", self.max_distance_m, self.min_distance_m, 1e6),
            ("--bandwidth-hz", self.bandwidth_hz.unwrap_or(1e6), 1e3, 1e11),
            ("--mean-delay-s", self.mean_delay_s, 0.0, 1e-5),
        ];
        for (flag, value, low, high) in ranges {
            radio::within(flag, value, low, high, "choose a value in that range")?;
        }
        radio::noise_dbm("--noise-dbm", self.noise_dbm)?;
        radio::rate_bps_hz("--rate-bps-hz", self.rate_bps_hz)?;
        Ok(Scenario {
            n1: self.n1,
            n2: self.n2,
            plane: self.plane,
            users: self.users,
            paths: self.paths,
            aoas: self.aoas,
            wavelength_m: self.wavelength_m,
            reference_gain_db: self.reference_gain_db,
            path_loss_exponent: self.path_loss_exponent,
            noise_dbm: self.noise_dbm,
            region_wavelengths: self.region_wavelengths,
            rate_bps_hz: self.rate_bps_hz,
            min_distance_m: self.min_distance_m,
            max_distance_m: self.max_distance_m,
            bandwidth_hz: self.bandwidth_hz,
            mean_delay_s: self.mean_delay_s,
        })
    }
}
