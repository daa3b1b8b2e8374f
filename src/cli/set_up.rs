//! The flags that say which problems to draw.

use anyhow::Context;
use clap::ValueEnum;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use message::{Refusal, limits, radio};
use optimizer::channel::Plane;
use optimizer::scenario::Scenario;
use optimizer::solver::{Goal, Link, Settings, check};

use crate::study::{Named, SetUp};

const PAPER: Scenario = Scenario::PAPER;

#[derive(Clone, Debug, PartialEq, clap::Args)]
#[command(next_help_heading = "Set-up (the paper's unless given)")]
pub struct SetUpFlags {
    /// Starts from this set-up in place of the paper's. Other flags change it
    #[arg(long, value_name = "NAME")]
    setup: Option<Named>,
    /// What the positions and the powers are chosen for
    #[arg(long, default_value = Goal::default().name(), default_value_ifs = by_name(|named| named.goal.name()))]
    #[arg(value_parser = one_of(Goal::ALL, Goal::name))]
    goal: Goal,
    /// Who transmits
    #[arg(long, default_value = Link::default().name(), default_value_ifs = by_name(|named| named.link.name()))]
    #[arg(value_parser = one_of(Link::ALL, Link::name))]
    link: Link,
    /// Each user's bound on power [default: 20 for a rate goal in the uplink]
    #[arg(long)]
    max_power_dbm: Option<f64>,
    /// The bound on the sum of the powers [default: 30 for a rate goal in the downlink]
    #[arg(long)]
    bs_max_power_dbm: Option<f64>,
    /// The side of the square in which the base station's antennas move. With 0 they stay
    #[arg(long, default_value_t = 0.0, default_value_ifs = by_name(|named| named.array_wavelengths))]
    array_wavelengths: f64,
    /// The least distance between two of those
    #[arg(long, default_value_t = SetUp::PAPER.min_spacing_wavelengths)]
    min_spacing_wavelengths: f64,
    /// Base-station antennas along the first side of a half-wavelength array
    #[arg(long, default_value_t = PAPER.n1, default_value_ifs = by_name(|named| named.scenario.n1))]
    n1: usize,
    /// The same along the second side
    #[arg(long, default_value_t = PAPER.n2, default_value_ifs = by_name(|named| named.scenario.n2))]
    n2: usize,
    /// The array's plane: xy, xz or yz
    #[arg(long, default_value = "xy", value_parser = plane)]
    plane: Plane,
    /// Named ue1, ue2, …
    #[arg(long, default_value_t = PAPER.users, default_value_ifs = by_name(|named| named.scenario.users))]
    users: usize,
    /// Paths of each user
    #[arg(long, default_value_t = PAPER.paths, default_value_ifs = by_name(|named| named.scenario.paths))]
    paths: usize,
    /// Angles of arrival from which all users draw theirs
    #[arg(long, default_value_t = PAPER.aoas, default_value_ifs = by_name(|named| named.scenario.aoas))]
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
    /// The side of each user's cube. With 0 the users stay
    #[arg(long, default_value_t = PAPER.region_wavelengths, default_value_ifs = by_name(|named| named.scenario.region_wavelengths))]
    region_wavelengths: f64,
    /// Each user's rate target [default: 3], or under a rate goal its floor [default: none]
    #[arg(long)]
    rate_bps_hz: Option<f64>,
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

fn one_of<T: Copy + Default + Send + Sync>(
    all: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    let named = move |given: String| all.iter().copied().find(|&one| name(one) == given).unwrap_or_default();
    PossibleValuesParser::new(all.iter().map(|&one| name(one))).map(named)
}

/// A flag's default under each `--setup`. The parser keeps its texts for as long as the program runs.
fn by_name<T: ToString>(value: fn(SetUp) -> T) -> Vec<(&'static str, &'static str, &'static str)> {
    let default = |&named: &Named| {
        let name = named.to_possible_value()?.get_name().to_owned();
        Some(("setup", &*name.leak(), &*value(named.into()).to_string().leak()))
    };
    Named::value_variants().iter().filter_map(default).collect()
}

impl SetUpFlags {
    pub fn set_up(&self) -> anyhow::Result<SetUp> {
        let SetUpFlags {
            goal, link, max_power_dbm, bs_max_power_dbm, array_wavelengths, min_spacing_wavelengths, ..
        } = *self;
        let scenario = self.scenario()?;
        let mut set_up =
            SetUp { scenario, goal, link, max_power_dbm, bs_max_power_dbm, array_wavelengths, min_spacing_wavelengths };
        if goal.is_rate() {
            set_up.bound_dbm();
        }
        if array_wavelengths > 0.0 {
            let cure = "the array cannot move so: change --array-wavelengths, --min-spacing-wavelengths, --n1 or --n2";
            check(&set_up.pose(set_up.scenario.seeded(0)), &Settings::default()).context(cure)?;
        }
        Ok(set_up)
    }

    fn scenario(&self) -> Result<Scenario, Refusal> {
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
            ("--array-wavelengths", self.array_wavelengths, 0.0, limits::REACH_WAVELENGTHS),
            ("--min-spacing-wavelengths", self.min_spacing_wavelengths, 0.0, limits::REACH_WAVELENGTHS),
            ("--min-distance-m", self.min_distance_m, 0.1, 1e6),
            ("--max-distance-m", self.max_distance_m, self.min_distance_m, 1e6),
            ("--bandwidth-hz", self.bandwidth_hz.unwrap_or(1e6), 1e3, 1e11),
            ("--mean-delay-s", self.mean_delay_s, 0.0, 1e-5),
        ];
        for (flag, value, low, high) in ranges {
            radio::within(flag, value, low, high, "choose a value in that range")?;
        }
        radio::noise_dbm("--noise-dbm", self.noise_dbm)?;
        self.max_power_dbm.map(|dbm| radio::max_power_dbm("--max-power-dbm", dbm)).transpose()?;
        self.bs_max_power_dbm.map(|dbm| radio::max_power_dbm("--bs-max-power-dbm", dbm)).transpose()?;
        let rate_bps_hz = self.rate_bps_hz.map(|rate| radio::rate_bps_hz("--rate-bps-hz", rate)).transpose()?;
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
            rate_bps_hz: rate_bps_hz.unwrap_or(if self.goal.is_rate() { 0.0 } else { PAPER.rate_bps_hz }),
            min_distance_m: self.min_distance_m,
            max_distance_m: self.max_distance_m,
            bandwidth_hz: self.bandwidth_hz,
            mean_delay_s: self.mean_delay_s,
        })
    }
}
