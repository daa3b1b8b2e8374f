//! Takes noise out of the waves' channels with what all users' waves show of the base station.
//!
//! A fit treats every antenna alike and alone. [`regularities`](super::regularities) knows better, but takes each wave alone, while
//! the errors of waves in nearly one direction are tied together. So the two take turns, and each is told only what
//! the other has added: expectation propagation.

use super::regularities::{WaveGains, denoised};
use crate::estimate::field::Field;
use crate::kernels::algebra::{Matrix, inner, product, scale_rows, whitener};

const ROUNDS: usize = 3;
/// With fewer antennas there is nothing to learn about them.
const FEWEST_ANTENNAS: usize = 4;
/// What the array adds is never believed to leave less of a wave's variance than this, or more.
const SHARES_LEFT: (f64, f64) = (0.02, 0.99);

/// One user's waves. A covariance is between waves, and the same at every antenna.
struct Waves<'a> {
    field: &'a mut Field,
    /// The measurements' inverse covariance, and that times their estimate of the gains.
    information: Matrix,
    weighted: Matrix,
    /// What is believed of each wave apart from the measurements.
    prior: WaveGains,
    mean: Matrix,
    covariance: Matrix,
    /// How all the field's gains, those of its scattering too, follow the waves'.
    following: Matrix,
}

fn inverse(k: &Matrix) -> Option<Matrix> {
    whitener(k).map(|w| inner(&w, &w))
}

impl<'a> Waves<'a> {
    fn new(field: &'a mut Field) -> Option<Waves<'a>> {
        let (learned, powers) = (&field.posterior.learned, field.model.powers().collect::<Vec<_>>());
        let mut with_all = -inner(learned, &learned.columns(0, powers.len()).into());
        powers.iter().enumerate().for_each(|(wave, power)| with_all[(wave, wave)] += power);
        let covariance: Matrix = with_all.rows(0, powers.len()).into();
        let mean: Matrix = field.gains.rows(0, powers.len()).into();
        let mut information = inverse(&covariance)?;
        let (weighted, following) = (product(&information, &mean), product(&with_all, &information));
        powers.iter().enumerate().for_each(|(wave, power)| information[(wave, wave)] -= power.recip());
        let prior = WaveGains { gains: Matrix::zeros(powers.len(), mean.ncols()), variances: powers };
        Some(Waves { field, information, weighted, prior, mean, covariance, following })
    }

    /// A wave's gains and their variance by everything but its own prior.
    fn evidence(&self, wave: usize) -> (impl Iterator<Item = num_complex::Complex64>, f64) {
        let (now, prior) = (self.covariance[(wave, wave)].re, self.prior.variances[wave]);
        let variance = now / (1.0 - now / prior).max(1e-3);
        let gain =
            move |n| self.mean[(wave, n)] + (self.mean[(wave, n)] - self.prior.gains[(wave, n)]) * (variance / prior);
        ((0..self.mean.ncols()).map(gain), variance)
    }

    /// Takes as its priors what turned `before` into `after`, from the row `first` on.
    fn learn(&mut self, before: &WaveGains, after: &WaveGains, first: usize) {
        let mut information = self.information.clone();
        for (wave, row) in (0..self.mean.nrows()).zip(first..) {
            let left = (after.variances[row] / before.variances[row]).clamp(SHARES_LEFT.0, SHARES_LEFT.1);
            self.prior.variances[wave] = before.variances[row] * left / (1.0 - left);
            information[(wave, wave)] += self.prior.variances[wave].recip();
            for n in 0..self.mean.ncols() {
                self.prior.gains[(wave, n)] = (after.gains[(row, n)] - before.gains[(row, n)] * left) / (1.0 - left);
            }
        }
        if let Some(covariance) = inverse(&information) {
            let of_prior =
                scale_rows(self.prior.gains.clone(), self.prior.variances.iter().map(|variance| variance.recip()));
            self.mean = product(&covariance, &(of_prior + &self.weighted));
            self.covariance = covariance;
        }
    }

    /// The error that the gains put into the field at the measured points, in units of the noise and for all of them.
    fn error(&self) -> f64 {
        self.information.dotc(&self.covariance).re
    }
}

/// Sharpens the gains of narrow-band `fields`. Those with another number of antennas than the first are left alone.
pub fn pool<'a>(fields: impl Iterator<Item = &'a mut Field>) {
    let mut users: Vec<Waves> = fields.filter(|field| !field.antennas_differ).filter_map(Waves::new).collect();
    let antennas = users.first().map_or(0, |user| user.mean.ncols());
    users.retain(|user| !user.mean.is_empty() && user.mean.ncols() == antennas);
    if users.is_empty() || antennas < FEWEST_ANTENNAS {
        return;
    }
    let errors: Vec<f64> = users.iter().map(Waves::error).collect();
    for _ in 0..ROUNDS {
        let (mut gains, mut variances) = (Vec::new(), Vec::new());
        for (of_wave, variance) in users.iter().flat_map(|user| (0..user.mean.nrows()).map(|wave| user.evidence(wave)))
        {
            gains.extend(of_wave);
            variances.push(variance);
        }
        let before = WaveGains { gains: Matrix::from_vec(antennas, variances.len(), gains).transpose(), variances };
        let (after, mut first) = (denoised(&before), 0);
        for user in &mut users {
            user.learn(&before, &after, first);
            first += user.mean.nrows();
        }
    }
    for (user, error) in users.into_iter().zip(errors) {
        let change = product(&user.following, &(&user.mean - user.field.gains.rows(0, user.mean.nrows())));
        if change.iter().all(|change| change.is_finite()) {
            user.field.pooled_saving =
                (error - user.error()).max(0.0) * user.field.model.noise / user.field.y.nrows() as f64;
            user.field.gains += change;
        }
    }
}
