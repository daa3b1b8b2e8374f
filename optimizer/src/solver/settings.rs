//! How to solve: the algorithms, and their settings.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Defines [`Algorithm`] from one table, so that each name and summary stands once.
macro_rules! algorithms {
    ($($(#[$default:meta])? $variant:ident, $name:literal, $summary:literal;)*) => {
        /// How the antennas are placed and their signals combined.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
        #[cfg_attr(feature = "schemars", derive(schemars::JsonSchema))]
        #[serde(rename_all = "kebab-case")]
        pub enum Algorithm {
            $(#[doc = $summary] $(#[$default])? $variant,)*
        }

        impl Algorithm {
            /// Every algorithm, the default first.
            pub const ALL: [Algorithm; 10] = [$(Self::$variant),*];

            /// Its name in settings and messages, such as `mmse-mdd`.
            pub fn name(self) -> &'static str {
                [$($name),*][self as usize]
            }

            /// What it does, in one line.
            pub fn summary(self) -> &'static str {
                [$($summary),*][self as usize]
            }
        }
    };
}

algorithms! {
    #[default] Global, "global", "A search of each user's whole region that ends in the MMSE-MDD descent";
    MmseMdd, "mmse-mdd", "The paper's Algorithm 2: multi-directional descent under MMSE combining";
    ZfMdd, "zf-mdd", "The paper's Algorithm 1: multi-directional descent under zero forcing";
    FixedMmse, "fixed-mmse", "Antennas at the origin, MMSE combining";
    FixedZf, "fixed-zf", "Antennas at the origin, zero forcing";
    AsMmse, "as-mmse", "Greedy selection among four elements, MMSE combining";
    AsZf, "as-zf", "Greedy selection among four elements, zero forcing";
    McpMmse, "mcp-mmse", "Each antenna where its own channel is strongest, MMSE combining";
    McpZf, "mcp-zf", "Each antenna where its own channel is strongest, zero forcing";
    MmseNoIteration, "mmse-no-iteration",
        "The positions of mmse-mdd, with one MMSE combiner made from the zero-forcing powers";
}

/// How the base station separates the users.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Combining {
    Mmse,
    ZeroForcing,
    /// The MMSE combiner of the zero-forcing powers.
    MmseOnce,
}

impl Combining {
    /// How many of the array's dimensions a user with this SINR target takes up.
    pub fn dimensions(self, target: f64) -> f64 {
        if self == Combining::Mmse { target / (1.0 + target) } else { 1.0 }
    }
}

impl Algorithm {
    /// Whether it can serve a band of several subbands.
    pub fn handles_wide_bands(self) -> bool {
        matches!(self, Self::Global | Self::MmseMdd | Self::FixedMmse)
    }

    /// Whether its combiners can allow for error in the channels, as an outage needs.
    pub fn handles_outage(self) -> bool {
        self.combining() == Combining::Mmse
    }

    pub(super) fn combining(self) -> Combining {
        match self {
            Self::Global | Self::MmseMdd | Self::FixedMmse | Self::AsMmse | Self::McpMmse => Combining::Mmse,
            Self::ZfMdd | Self::FixedZf | Self::AsZf | Self::McpZf => Combining::ZeroForcing,
            Self::MmseNoIteration => Combining::MmseOnce,
        }
    }
}

/// A name that no [`Algorithm`] has.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0:?} is no algorithm: use one of {names}", names = Algorithm::ALL.map(Algorithm::name).join(", "))]
pub struct UnknownAlgorithm(pub String);

/// A setting that is out of range.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SettingsError {
    /// A number lies outside its range.
    #[error("solver.{key} is {value}; set it between {low} and {high}, or leave it out")]
    Range {
        /// The field of [`Settings`], such as `mdd.shrink`.
        key: &'static str,
        /// What it is.
        value: f64,
        /// The least that it may be.
        low: f64,
        /// The most that it may be.
        high: f64,
    },
    /// [`MddSettings::combinations`] is empty or too long.
    #[error("solver.mdd.combinations needs 1 to 32 rows of [gradient, momentum, BFGS] weights")]
    CombinationCount,
    /// This row of [`MddSettings::combinations`] gives no direction.
    #[error("solver.mdd.combinations[{0}] needs weights from 0 to 1000000, not all 0")]
    Combination(usize),
}

impl FromStr for Algorithm {
    type Err = UnknownAlgorithm;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Self::ALL.into_iter().find(|algorithm| algorithm.name() == name).ok_or_else(|| UnknownAlgorithm(name.into()))
    }
}

/// What to do when not every user can be served.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[cfg_attr(feature = "schemars", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Admission {
    /// Serve as many as possible, by priority.
    #[default]
    AsMany,
    /// Answer `infeasible`.
    AllOrNothing,
}

/// How to solve: the daemon's `[solver]` table.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[cfg_attr(feature = "schemars", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// How the antennas are placed and their signals combined.
    pub algorithm: Algorithm,
    /// Scales the length of the `global` search, and the bound on every algorithm's work.
    pub effort: f64,
    /// Ends a search after this long, with the best plan so far.
    pub deadline_ms: Option<f64>,
    /// Threads for `global`; 0 takes one a core. The plan does not depend on it.
    pub threads: usize,
    /// Chooses the random numbers of the search, and the samples of a channel's error.
    pub seed: u64,
    /// When tracking: the total power that each wavelength of any slide's travel must save.
    pub travel_db_per_wavelength: f64,
    /// When tracking: nothing moves for a saving, net of travel, smaller than this.
    pub min_saving_db: f64,
    /// How far under its power limit the search tries to keep each user.
    pub limit_margin_db: f64,
    /// What to do when not every user can be served.
    pub admission: Admission,
    /// The parameters of the descent.
    pub mdd: MddSettings,
}

/// The `[solver.mdd]` table. The defaults are the paper's.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[cfg_attr(feature = "schemars", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub struct MddSettings {
    /// The most iterations of one descent.
    pub max_iterations: usize,
    /// τ: the first step of each line search.
    pub initial_step: f64,
    /// κ: what a rejected step is multiplied by.
    pub shrink: f64,
    /// ξ: the share of the slope's promise that a step must keep.
    pub armijo: f64,
    /// ε: the descent ends when an iteration saves less than this share of the power.
    pub tolerance: f64,
    /// β: the share of the momentum that carries over.
    pub momentum: f64,
    /// A row for each candidate direction: its weights on the gradient, momentum and BFGS components.
    pub combinations: Vec<[f64; 3]>,
}

impl Default for Settings {
    fn default() -> Self {
        Settings {
            algorithm: Algorithm::default(),
            effort: 1.0,
            deadline_ms: None,
            threads: 0,
            seed: 0,
            travel_db_per_wavelength: 0.1,
            min_saving_db: 0.01,
            limit_margin_db: 0.1,
            admission: Admission::default(),
            mdd: MddSettings::default(),
        }
    }
}

impl Default for MddSettings {
    fn default() -> Self {
        MddSettings {
            max_iterations: 200,
            initial_step: 10.0,
            shrink: 0.5,
            armijo: 0.6,
            tolerance: 1e-6,
            momentum: 0.9,
            combinations: vec![[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]],
        }
    }
}

impl Settings {
    /// Checks every range. The solver does this itself.
    ///
    /// # Errors
    ///
    /// Names the first key that is out of range, and the values it may take.
    pub fn validate(&self) -> Result<(), SettingsError> {
        let mdd = &self.mdd;
        let ranges = [
            ("effort", self.effort, 0.01, 1000.0),
            ("deadline_ms", self.deadline_ms.unwrap_or(1.0), 0.001, 3_600_000.0),
            ("threads", self.threads as f64, 0.0, 256.0),
            ("travel_db_per_wavelength", self.travel_db_per_wavelength, 0.0, 100.0),
            ("min_saving_db", self.min_saving_db, 0.0, 100.0),
            ("limit_margin_db", self.limit_margin_db, 0.0, 10.0),
            ("mdd.max_iterations", mdd.max_iterations as f64, 1.0, 100_000.0),
            ("mdd.initial_step", mdd.initial_step, 0.000_001, 1_000_000.0),
            ("mdd.shrink", mdd.shrink, 0.01, 0.99),
            ("mdd.armijo", mdd.armijo, 0.000_001, 0.99),
            ("mdd.tolerance", mdd.tolerance, 0.0, 1.0),
            ("mdd.momentum", mdd.momentum, 0.0, 0.999),
        ];
        if let Some(&(key, value, low, high)) =
            ranges.iter().find(|(_, value, low, high)| !(low..=high).contains(&value))
        {
            return Err(SettingsError::Range { key, value, low, high });
        }
        if !(1..=32).contains(&mdd.combinations.len()) {
            return Err(SettingsError::CombinationCount);
        }
        let usable = |row: &[f64; 3]| row.iter().all(|weight| (0.0..=1e6).contains(weight)) && *row != [0.0; 3];
        match mdd.combinations.iter().position(|row| !usable(row)) {
            Some(row) => Err(SettingsError::Combination(row)),
            None => Ok(()),
        }
    }
}
