//! The users' channels with the antennas where they are, and the powers that serve some of them.

use std::borrow::Cow;
use std::sync::Arc;

use num_complex::Complex64;

use crate::channel::{Point, Scene};
use crate::kernels::algebra::{Matrix, pick_columns};
use crate::solver::budget::WorkBudget;
use crate::solver::link::{
    Powers, Precoded, Separation, UncertainChannels, UncertainUser, narrow_powers, outage_powers, wide_powers,
};
use crate::solver::problem::{
    ErrorSpread, LEAST_KERNEL_TARGET, Link, Problem, UserError, limit_w, safe_norm, sinr_target, unit_power_w,
};
use crate::solver::settings::Combining;

/// The square of a lower SINR target would vanish. A user that asks for less gets more than it asks.
const LEAST_TARGET: f64 = 1e-30;
/// The work of any power solve, beside that which grows with its size.
const OVERHEAD_WORK: f64 = 2e3;

/// Users that can be served together, in the scene's order.
#[derive(Clone, Default)]
pub struct Service {
    pub users: Vec<usize>,
    pub powers_w: Vec<f64>,
    /// A matrix for each subband, with a column of unit norm for each user. A precoder is the conjugate of its column.
    pub combiners: Vec<Matrix>,
    pub margin: ErrorMargin,
    /// Whether the sum of the powers is over its bound.
    pub is_over_total: bool,
    /// Empty until a rate goal has shared out the power. A user that it has switched off then has no power.
    pub rates_bps_hz: Vec<f64>,
}

/// Whether powers allow for the error in the channels.
#[derive(Clone, Default, PartialEq)]
pub enum ErrorMargin {
    #[default]
    NotAsked,
    /// No powers would do, so they are those for exact channels. A search can still start from them.
    OutOfReach,
    /// Error alone could account for what tells the users apart, or for a channel. The powers are as for `OutOfReach`.
    Insignificant,
    Included {
        /// Each user's power over that for exact channels.
        factors: Vec<f64>,
        /// What a watt of each user's power adds to the total, with what the others spend on its error.
        marginal_costs: Vec<f64>,
    },
}

impl ErrorMargin {
    pub fn holds(&self) -> bool {
        !matches!(self, ErrorMargin::OutOfReach | ErrorMargin::Insignificant)
    }
}

impl Service {
    /// Whether it keeps the power limits and the outage.
    pub fn within_limits(&self, scene: &Scene) -> bool {
        self.margin.holds()
            && !self.is_over_total
            && self.users.iter().zip(&self.powers_w).all(|(&user, &power)| power <= limit_w(&scene.users[user]))
    }
}

/// The users' channels at one placement.
#[derive(Clone)]
pub struct Channels<'a> {
    pub problem: &'a Problem,
    /// The problem's, with the array where it stands.
    pub scene: Cow<'a, Scene>,
    pub combining: Combining,
    pub outage: Option<f64>,
    pub positions_m: Vec<Point>,
    /// The subbands' centres. A narrow band is one subband, at the carrier.
    pub offsets_hz: Arc<[f64]>,
    /// For each subband, a column for each user: h over the root of the mean of ‖h‖² over the band.
    pub directions: Vec<Matrix>,
    pub unit_power_w: Vec<f64>,
    /// Each user's error. Both are empty if the scene has none.
    pub errors: Arc<[UserError]>,
    error_spreads: Vec<ErrorSpread>,
}

impl<'a> Channels<'a> {
    pub fn new(problem: &'a Problem, combining: Combining, positions_m: &[Point]) -> Self {
        let offsets_hz = Some(problem.scene().subbands_hz()).filter(|offsets| !offsets.is_empty()).unwrap_or(vec![0.0]);
        Channels::in_scene((problem, Cow::Borrowed(problem.scene())), combining, offsets_hz.into(), positions_m)
    }

    /// The same cell with the users at `positions_m`, and with the array at `array_m` if it may move.
    pub fn moved(&self, positions_m: &[Point], array_m: &[Point]) -> Self {
        let Some(array) = self.problem.moving_array().filter(|_| array_m != self.scene.antennas_m) else {
            let mut moved = self.clone();
            positions_m.iter().enumerate().for_each(|(user, &position_m)| moved.place(user, position_m));
            return moved;
        };
        let scene = Cow::Owned(array.scene_at(&self.scene, array_m));
        Channels::in_scene((self.problem, scene), self.combining, self.offsets_hz.clone(), positions_m)
    }

    fn in_scene(
        (problem, scene): (&'a Problem, Cow<'a, Scene>),
        combining: Combining,
        offsets_hz: Arc<[f64]>,
        positions_m: &[Point],
    ) -> Self {
        let (users, in_error) = (scene.users.len(), if problem.has_error() { &scene.users[..] } else { &[] });
        let mut channels = Channels {
            problem,
            combining,
            outage: problem.outage(),
            positions_m: vec![Point::repeat(f64::NAN); users],
            directions: vec![Matrix::zeros(scene.antennas(), users); offsets_hz.len()],
            offsets_hz,
            unit_power_w: vec![f64::INFINITY; users],
            errors: in_error
                .iter()
                .zip(problem.uncertainties())
                .map(|(user, &own)| UserError::new(&scene, user, own))
                .collect(),
            error_spreads: vec![ErrorSpread::default(); in_error.len()],
            scene,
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
        let (scene, user) = (&*self.scene, &self.scene.users[index]);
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
        if let Some(model) = self.errors.get(index) {
            self.error_spreads[index] = model.at(scene, user, position_m, norm);
        }
    }

    /// The power that `user` would need with the cell to itself. A band that is not flat, or an outage, takes more.
    pub fn alone_w(&self, user: usize) -> f64 {
        self.unit_power_w[user] * self.target(user)
    }

    /// The bound on the sum of the powers.
    pub fn total_limit_w(&self) -> f64 {
        self.problem.base_station_limit_w().unwrap_or(f64::INFINITY)
    }

    /// The most that `user` may have, with the cell to itself.
    pub fn limit_w(&self, user: usize) -> f64 {
        limit_w(&self.scene.users[user]).min(self.total_limit_w())
    }

    /// The watts in a unit of the power of each of `users`.
    pub fn units_w(&self, users: &[usize]) -> Vec<f64> {
        users.iter().map(|&user| self.unit_power_w[user]).collect()
    }

    /// `units_w` in the downlink, where they weigh one user's power against another's noise.
    pub fn downlink_units<'b>(&self, units_w: &'b [f64]) -> Option<&'b [f64]> {
        (self.problem.link() == Link::Downlink).then_some(units_w)
    }

    pub fn target(&self, user: usize) -> f64 {
        sinr_target(&self.scene.users[user]).max(if self.is_wide() { LEAST_KERNEL_TARGET } else { LEAST_TARGET })
    }

    /// The columns of `users` in each subband.
    pub fn of(&self, users: &[usize]) -> Vec<Matrix> {
        self.directions.iter().map(|directions| pick_columns(directions, users.iter().copied())).collect()
    }

    /// The `channels` of `users` with their errors, which the problem must have.
    pub fn with_errors<'b>(&'b self, users: &[usize], channels: &'b [Matrix]) -> UncertainChannels<'b> {
        let uncertain = |&user: &usize| UncertainUser {
            paths: &self.scene.users[user].paths,
            model: &self.errors[user],
            spread: &self.error_spreads[user],
        };
        UncertainChannels::new(channels, &self.offsets_hz, users.iter().map(uncertain).collect())
    }

    /// Whether the channel of `user` is no more than its own error, here or over its region as a whole.
    pub fn is_within_error(&self, user: usize) -> bool {
        self.errors.get(user).is_some_and(|error| {
            error.swamps_the_channel || self.error_spreads[user].antenna_variances.iter().sum::<f64>() >= 1.0
        })
    }

    /// Gives exactly `users`, which are in the scene's order, their own rates on the least power, whatever their power limits and their error.
    pub fn serve(&self, users: &[usize], budget: &mut WorkBudget) -> Option<Service> {
        if users.is_empty() {
            return Some(Service::default());
        } else if users.iter().any(|&user| !self.alone_w(user).is_finite()) {
            return None;
        }
        let (channels, work) = (&self.of(users), &mut { OVERHEAD_WORK });
        let targets: &Vec<f64> = &users.iter().map(|&user| self.target(user)).collect();
        let exact = match &channels[..] {
            [narrow] => narrow_powers(narrow, targets, self.combining, work),
            wide => wide_powers(wide, targets, work),
        };
        let service = exact.and_then(|exact| {
            let (Powers { mut snr, combiners }, margin) = self.allow_for_error(users, (channels, targets), exact, work);
            let units_w = self.units_w(users);
            if let Some(units_w) = self.downlink_units(&units_w) {
                snr = Precoded::new(channels, combiners.clone(), units_w, work).powers_for(targets, snr, work)?;
            }
            let powers_w: Vec<f64> = snr.iter().zip(units_w).map(|(snr, unit_w)| snr * unit_w).collect();
            let is_over_total = powers_w.iter().sum::<f64>() > self.total_limit_w();
            Some(Service {
                users: users.to_vec(),
                powers_w,
                combiners,
                margin,
                is_over_total,
                rates_bps_hz: Vec::new(),
            })
        });
        budget.spend(*work);
        service
    }

    /// Whether the `channels` of `users` differ by more than their errors, as far as the SINR `targets` need.
    pub fn are_separated(
        &self,
        users: &[usize],
        (channels, targets): (&[Matrix], &[f64]),
        snr: &[f64],
        work: &mut f64,
    ) -> bool {
        let variances = users.iter().map(|&user| self.error_spreads[user].noise_variance).collect();
        let (antennas, combining) = (self.scene.antennas(), self.combining);
        Separation { channels, antennas, variances, targets, combining }.is_significant(snr, work)
    }

    fn allow_for_error(
        &self,
        users: &[usize],
        (channels, targets): (&[Matrix], &[f64]),
        exact: Powers,
        work: &mut f64,
    ) -> (Powers, ErrorMargin) {
        if self.errors.is_empty() {
            return (exact, ErrorMargin::NotAsked);
        }
        if users.iter().any(|&user| self.is_within_error(user))
            || !self.are_separated(users, (channels, targets), &exact.snr, work)
        {
            return (exact, ErrorMargin::Insignificant);
        }
        let Some(outage) = self.outage else { return (exact, ErrorMargin::NotAsked) };
        let units_w = self.units_w(users);
        match outage_powers(&self.with_errors(users, channels), (targets, outage), (&exact, &units_w), work) {
            Some((safe, marginal_costs)) => {
                let factors = safe.snr.iter().zip(&exact.snr).map(|(safe, exact)| safe / exact).collect();
                (safe, ErrorMargin::Included { factors, marginal_costs })
            }
            None => (exact, ErrorMargin::OutOfReach),
        }
    }
}
