//! Finding the measurements that somebody disturbed, by how badly the other places predict them.
//!
//! The estimator looks at one user at a time. A survey knows more: somebody who walks through spoils the same step of
//! several users, and a doubtful place can be measured again. So it can afford to leave out more.

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::difference::turned_to;
use super::evidence::{Evidence, Status};
use crate::channel::PathResponse;
use crate::estimate::{Estimate, Measurement};
use crate::kernels::algebra::{
    add_to_diagonal, column_energies, folded, inner, outer, product, row_energies, scale_columns, whitener,
};

/// With fewer measurements, the others predict nothing.
const FEWEST_MEASUREMENTS: usize = 12;
/// One measurement in so many is set aside before any is judged, so that outliers cannot hide each other.
const SET_ASIDE_ONE_IN: usize = 6;
const MOST_SET_ASIDE: usize = 16;
/// Measurements are compared on at most this many sums of their values.
const MOST_COLUMNS: usize = 32;
/// A miss of under this share of the mean power harms nothing: −17 dB.
const HARMLESS: f64 = 0.02;
/// An outlier is missed by this many times the median, and by more if few values make the miss vary by chance.
const ALONE: f64 = 6.0;
const BY_CHANCE: f64 = 14.0;
/// In a step that is an outlier for one user, this many times the median is enough for another.
const IN_COMPANY: f64 = 3.0;

/// How the other places predict one measurement.
#[derive(Clone, Copy)]
struct Miss {
    /// Its squared error over the variance that was expected. Once all are known, over the median of that too.
    surprise: f64,
    /// Its squared error over the mean power.
    error: f64,
}

/// Marks the outliers among each user's measurements, and tells whether that changed which are used.
pub fn mark_outliers(evidence: &mut [Evidence]) -> bool {
    let found: Vec<Option<(Vec<Miss>, f64)>> = evidence.iter().map(misses).collect();
    let is_out_at = |step: usize| {
        let is_out = |(user, found): (&Evidence, &Option<(Vec<Miss>, f64)>)| {
            found.as_ref().is_some_and(|(misses, limit)| misses[user.recalled + step].exceeds(*limit))
        };
        evidence.iter().zip(&found).any(is_out)
    };
    let disturbed: Vec<bool> = (0..evidence.first().map_or(0, |user| user.fresh().len())).map(is_out_at).collect();
    let mut has_changed = false;
    for (user, found) in evidence.iter_mut().zip(found) {
        // After a change, the model is no judge of what follows it.
        let judged = user.changed_at.unwrap_or(user.all().len());
        for (index, status) in user.statuses.iter_mut().enumerate() {
            let in_company = index.checked_sub(user.recalled).is_some_and(|step| disturbed[step]);
            let is_out = found.as_ref().is_some_and(|(misses, limit)| {
                index < judged && misses[index].exceeds(if in_company { limit * IN_COMPANY / ALONE } else { *limit })
            });
            let marked = match *status {
                Status::Unconfirmed if is_out => Status::Outlier,
                Status::Outlier if !is_out => Status::Unconfirmed,
                other => other,
            };
            has_changed |= std::mem::replace(status, marked) != marked;
        }
    }
    has_changed
}

impl Miss {
    fn exceeds(&self, limit: f64) -> bool {
        self.surprise > limit && self.error > HARMLESS
    }
}

/// The miss of each of a user's measurements, and the surprise that makes an outlier.
fn misses(user: &Evidence) -> Option<(Vec<Miss>, f64)> {
    let field = Field::new(user, user.estimate()?)?;
    let is_candidate = |&index: &usize| !matches!(user.statuses[index], Status::Outvoted | Status::Unplaced);
    let candidates: Vec<usize> = (0..user.all().len()).filter(is_candidate).collect();
    if candidates.len() < FEWEST_MEASUREMENTS {
        return None;
    }
    let (limit, mut basis) = (ALONE + BY_CHANCE / field.y.ncols() as f64, candidates.clone());
    for _ in 0..(candidates.len() / SET_ASIDE_ONE_IN).min(MOST_SET_ASIDE) {
        let misses = field.misses(&basis)?;
        let worst = basis.iter().copied().max_by(|&a, &b| misses[a].surprise.total_cmp(&misses[b].surprise))?;
        basis.retain(|&index| index != worst);
    }
    let against = |basis: &[usize]| {
        let mut misses = field.misses(basis)?;
        let mut surprises: Vec<f64> = candidates.iter().map(|&index| misses[index].surprise).collect();
        let median = *surprises.select_nth_unstable_by(candidates.len() / 2, f64::total_cmp).1;
        misses.iter_mut().for_each(|miss| miss.surprise /= median.max(f64::MIN_POSITIVE));
        Some(misses)
    };
    let first = against(&basis)?;
    let basis: Vec<usize> = candidates.iter().copied().filter(|&index| !first[index].exceeds(limit)).collect();
    Some((against(&basis)?, limit))
}

/// The measurements as a Gaussian process, with the directions and powers of the model's paths. The mean power is 1.
struct Field {
    covariance: DMatrix<Complex64>,
    /// A row for each measurement.
    y: DMatrix<Complex64>,
    /// What a row's energy would be at the mean power.
    row_energy: f64,
}

impl Field {
    fn new(user: &Evidence, model: &Estimate) -> Option<Field> {
        let (PathResponse::Elements(gains), all) = (&model.paths.response, user.all()) else { return None };
        let power = Some(user.mean_power()).filter(|power| power.is_normal())?;
        let row = |measured: &Measurement| {
            let mut h = model.with_nulls_filled(measured).h;
            if !model.phase_reference.is_shared() {
                h = turned_to(&h, &model.predict(measured.position_m).h);
            }
            folded(&DMatrix::from_row_slice(1, h.len(), h.as_slice()), MOST_COLUMNS).row(0).unscale(power.sqrt())
        };
        let y = DMatrix::from_rows(&all.iter().map(row).collect::<Vec<_>>());
        let steering = DMatrix::from_fn(all.len(), gains.ncols(), |index, path| {
            let turns = model.paths.departures[path].dot(&all[index].position_m) / user.sounding.wavelength_m;
            Complex64::cis(std::f64::consts::TAU * turns)
        });
        let powers = column_energies(gains).into_iter().map(|energy| energy / (power * gains.nrows() as f64));
        let of_paths = outer(&scale_columns(steering.clone(), powers), &steering);
        let covariance = add_to_diagonal(of_paths, model.noise_variance / power);
        Some(Field { covariance, y, row_energy: all[0].h.len() as f64 })
    }

    /// Each measurement as those of `basis` predict it, without itself.
    ///
    /// With α = K⁻¹Y and κ the diagonal of K⁻¹, one of the basis is missed by α/κ, with a variance of 1/κ.
    fn misses(&self, basis: &[usize]) -> Option<Vec<Miss>> {
        let with_all = self.covariance.select_rows(basis);
        let w = whitener(&with_all.select_columns(basis))?;
        let (whitened, known) = (product(&w, &self.y.select_rows(basis)), product(&w, &with_all));
        let mut squares = row_energies(&(&self.y - inner(&known, &whitened)));
        let prior = self.covariance.diagonal();
        let mut variances: Vec<f64> =
            column_energies(&known).iter().zip(&prior).map(|(known, prior)| prior.re - known).collect();
        for ((&index, alpha), kappa) in basis.iter().zip(row_energies(&inner(&w, &whitened))).zip(column_energies(&w)) {
            (squares[index], variances[index]) = (alpha / (kappa * kappa), kappa.recip());
        }
        let miss =
            |(square, variance): (f64, f64)| Miss { surprise: square / variance, error: square / self.row_energy };
        Some(squares.into_iter().zip(variances).map(miss).collect())
    }
}
