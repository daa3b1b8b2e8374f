//! The users' channels with the antennas where they are, and the powers that serve some of them.

use std::sync::Arc;

use num_complex::Complex64;

use super::band::least_band_powers;
use super::budget::WorkBudget;
use super::outage::{ErrorModel, ErrorSpread, UncertainChannels, UncertainUser, has_error};
use super::powers::{Matrix, Powers, least_powers};
use super::settings::Combining;
use super::significance::Separation;
use crate::algebra::pick_columns;
use crate::channel::{Point, Scene, Uncertainty, User};

/// Below these SINR targets, their squares vanish at one frequency, and the kernel of a band loses them in rounding.
/// A user that asks for less gets more than it asks.
const LEAST_TARGET: f64 = 1e-30;
const LEAST_BAND_TARGET: f64 = 1e-6;

/// η = 2ʳ − 1
pub fn sinr_target(user: &User) -> f64 {
    (user.rate_bps_hz * std::f64::consts::LN_2).exp_m1()
}

/// The Euclidean norm, for entries whose squares may overflow or vanish.
pub fn safe_norm(entries: &[Complex64]) -> f64 {
    let largest = entries.iter().fold(f64::MIN_POSITIVE, |largest, z| z.l1_norm().max(largest));
    largest * entries.iter().map(|z| (z / largest).norm_sqr()).sum::<f64>().sqrt()
}

/// σ²/‖h‖²: the power that gives a channel of this norm an SNR of 1. Infinite if there is no usable channel.
pub fn unit_power_w(scene: &Scene, norm: f64) -> f64 {
    Some((scene.noise_w.sqrt() / norm).powi(2)).filter(|power| (1e-200..1e200).contains(power)).unwrap_or(f64::INFINITY)
}

pub fn limit_w(user: &User) -> f64 {
    user.max_power_w.unwrap_or(f64::INFINITY)
}

/// The outage to plan for. Exact channels have none.
pub fn outage(scene: &Scene) -> Option<f64> {
    scene.outage.filter(|_| has_error(scene))
}

/// Users that can be served together, in the scene's order.
#[derive(Clone)]
pub struct Service {
    pub users: Vec<usize>,
    pub powers_w: Vec<f64>,
    /// A matrix for each subband, with a column of unit norm for each user.
    pub combiners: Vec<Matrix>,
    pub margin: ErrorMargin,
}

/// Whether powers allow for the error in the channels.
#[derive(Clone, PartialEq)]
pub enum ErrorMargin {
    NotAsked,
    /// No powers would do, so they are those for exact channels. A search can still start from them.
    OutOfReach,
    /// Error alone could account for what tells the users apart, or for a channel. The powers are as for `OutOfReach`.
    Insignificant,
    Included {
        /// Each user's power over that for exact channels.
        factors: Vec<f64>,
        /// What a watt of each user's power adds to the total, with what the others spend on its error.
        surcharges: Vec<f64>,
    },
}

impl ErrorMargin {
    pub fn holds(&self) -> bool {
        !matches!(self, ErrorMargin::OutOfReach | ErrorMargin::Insignificant)
    }
}

impl Service {
    pub fn nobody() -> Self {
        Service { users: Vec::new(), powers_w: Vec::new(), combiners: Vec::new(), margin: ErrorMargin::NotAsked }
    }

    /// Whether it keeps the power limits and the outage.
    pub fn within_limits(&self, scene: &Scene) -> bool {
        self.margin.holds()
            && self.users.iter().zip(&self.powers_w).all(|(&user, &power)| power <= limit_w(&scene.users[user]))
    }
}

/// The users' channels at one placement.
#[derive(Clone)]
pub struct Channels<'a> {
    pub scene: &'a Scene,
    pub combining: Combining,
    pub positions_m: Vec<Point>,
    /// The subbands' centres. A narrow band is one subband, at the carrier.
    pub offsets_hz: Arc<[f64]>,
    /// For each subband, a column for each user: h over the root of the mean of ‖h‖² over the band.
    pub directions: Vec<Matrix>,
    pub unit_power_w: Vec<f64>,
    /// Each user's error. Both are empty if the scene has none.
    pub error_models: Arc<[ErrorModel]>,
    error_spreads: Vec<ErrorSpread>,
}

impl<'a> Channels<'a> {
    pub fn new(scene: &'a Scene, uncertainties: &[Uncertainty], combining: Combining, positions_m: &[Point]) -> Self {
        let users = scene.users.len();
        let offsets_hz = Some(scene.subbands_hz()).filter(|offsets| !offsets.is_empty()).unwrap_or(vec![0.0]);
        let in_error = if has_error(scene) { &scene.users[..] } else { &[] };
        let mut channels = Channels {
            scene,
            combining,
            positions_m: vec![Point::repeat(f64::NAN); users],
            directions: vec![Matrix::zeros(scene.antennas(), users); offsets_hz.len()],
            offsets_hz: offsets_hz.into(),
            unit_power_w: vec![f64::INFINITY; users],
            error_models: in_error
                .iter()
                .zip(uncertainties)
                .map(|(user, &own)| ErrorModel::new(scene, user, own))
                .collect(),
            error_spreads: vec![ErrorSpread::default(); in_error.len()],
        };
        positions_m.iter().take(users).enumerate().for_each(|(user, &position)| channels.place(user, position));
        channels
    }

    /// Whether there is more than one subband.
    pub fn is_wide(&self) -> bool {
        self.offsets_hz.len() > 1
    }

    pub fn place(&mut self, index: usize, position_m: Point) {
        if position_m == self.positions_m[index] {
            return;
        }
        let (scene, user) = (self.scene, &self.scene.users[index]);
        let entries: Vec<Complex64> = match self.is_wide() {
            true => scene.band_channels(&user.paths, position_m, &self.offsets_hz).data.into(),
            false => scene.channel(&user.paths, position_m).data.into(),
        };
        let norm = safe_norm(&entries) / (self.offsets_hz.len() as f64).sqrt();
        self.positions_m[index] = position_m;
        self.unit_power_w[index] = unit_power_w(scene, norm);
        let antennas = entries.len() / self.offsets_hz.len();
        for (directions, channel) in self.directions.iter_mut().zip(entries.chunks_exact(antennas)) {
            let column = &mut directions.as_mut_slice()[index * antennas..];
            column.iter_mut().zip(channel).for_each(|(to, from)| *to = from / norm);
        }
        if let Some(model) = self.error_models.get(index) {
            self.error_spreads[index] = model.at(scene, user, position_m, norm);
        }
    }

    /// The power that `user` would need with the cell to itself. A band that is not flat, or an outage, takes more.
    pub fn alone_w(&self, user: usize) -> f64 {
        self.unit_power_w[user] * self.target(user)
    }

    pub fn target(&self, user: usize) -> f64 {
        sinr_target(&self.scene.users[user]).max(if self.is_wide() { LEAST_BAND_TARGET } else { LEAST_TARGET })
    }

    /// The columns of `users` in each subband.
    pub fn of(&self, users: &[usize]) -> Vec<Matrix> {
        self.directions.iter().map(|directions| pick_columns(directions, users.iter().copied())).collect()
    }

    /// The `channels` of `users` with their errors, if the scene has any.
    pub fn with_errors<'b>(&'b self, users: &[usize], channels: &'b [Matrix]) -> Option<UncertainChannels<'b>> {
        let uncertain = |&user: &usize| {
            let (model, spread) = self.error_models.get(user).zip(self.error_spreads.get(user))?;
            Some(UncertainUser { paths: &self.scene.users[user].paths, model, spread })
        };
        Some(UncertainChannels::new(channels, &self.offsets_hz, users.iter().map(uncertain).collect::<Option<_>>()?))
    }

    /// Serves exactly `users`, which are in the scene's order, whatever their power limits and the outage.
    pub fn serve(&self, users: &[usize], budget: &mut WorkBudget) -> Option<Service> {
        if users.is_empty() {
            return Some(Service::nobody());
        }
        if users.iter().any(|&user| !self.alone_w(user).is_finite()) {
            return None;
        }
        let mut work = 2e3;
        let service = self.least_powers(users, &mut work);
        budget.spend(work);
        service
    }

    fn is_significant(&self, users: &[usize], channels: &[Matrix], powers: (&[f64], &[f64]), work: &mut f64) -> bool {
        if self.error_models.is_empty() {
            return true;
        }
        let variances = users.iter().map(|&user| self.error_spreads[user].noise_variance).collect();
        let (antennas, combining) = (self.scene.antennas(), self.combining);
        !users.iter().any(|&user| self.is_swamped(user))
            && Separation { channels, antennas, variances, targets: powers.1, combining }.is_significant(powers.0, work)
    }

    /// Whether the channel of `user` is no more than its own error.
    pub fn is_swamped(&self, user: usize) -> bool {
        let here = |spread: &ErrorSpread| spread.antenna_variances.iter().sum::<f64>() >= 1.0;
        self.error_models.get(user).is_some_and(ErrorModel::swamps_the_channel)
            || self.error_spreads.get(user).is_some_and(here)
    }

    fn least_powers(&self, users: &[usize], work: &mut f64) -> Option<Service> {
        let targets: Vec<f64> = users.iter().map(|&user| self.target(user)).collect();
        let unit_powers_w: Vec<f64> = users.iter().map(|&user| self.unit_power_w[user]).collect();
        let channels = self.of(users);
        let (mut snr, mut combiners) = match &channels[..] {
            [narrow] => least_powers(narrow, &targets, self.combining, work)
                .map(|Powers { snr, combiners }| (snr, vec![combiners])),
            wide => least_band_powers(wide, &targets, work),
        }?;
        let mut margin = ErrorMargin::NotAsked;
        if !self.is_significant(users, &channels, (&snr, &targets), work) {
            margin = ErrorMargin::Insignificant;
        } else if let Some(outage) = outage(self.scene) {
            let uncertain = self.with_errors(users, &channels)?;
            margin = ErrorMargin::OutOfReach;
            if let Some(safe) = uncertain.least_powers((&targets, outage), snr.clone(), &unit_powers_w, work) {
                let factors = safe.snr.iter().zip(&snr).map(|(safe, exact)| safe / exact).collect();
                margin = ErrorMargin::Included { factors, surcharges: safe.surcharges };
                (snr, combiners) = (safe.snr, safe.combiners);
            }
        }
        let powers_w = snr.iter().zip(&unit_powers_w).map(|(snr, unit_w)| snr * unit_w).collect();
        Some(Service { users: users.to_vec(), powers_w, combiners, margin })
    }
}
