//! Cheap signs of each fault in a fit. Only a new fit, with the fault undone, can confirm one.
//!
//! A small fault of size x adds x·D to the measurements Y. With the fit's whitener W, least squares gives
//! x = Re⟨WD, WY⟩/‖WD‖², and the log-likelihood rises by x²‖WD‖²: a score test. A fit has already taken up a part of
//! any fault with further waves, so x comes out too small, and the test is repeated after it is undone.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::correction::{RigFault, approaches};
use crate::channel::Point;
use crate::estimate::clock::choice::SMALL_ERROR;
use crate::estimate::field::{Field, SEARCHED_POINTS};
use crate::estimate::fit::aperture::{Dictionary, steering};
use crate::estimate::fit::site::Site;
use crate::estimate::input::sounding::Sounding;
use crate::kernels::algebra::{
    Matrix, argmax, column_products, energy, folded, median, outer, phasor, pick_rows, product, scale_rows,
};

/// The rise in log-likelihood that is worth a new fit, if the fit is poor. Chance seldom gives it.
const SIGNIFICANT: f64 = 5.0;
/// And the least rise for each value. With many antennas, any flaw of the model is significant.
const LEAST_RISE_A_VALUE: f64 = 0.04;
/// A good fit may have taken up nearly all of a fault, so there a slight rise is enough. If the fault is not there, its
/// size comes out too small to follow up.
const SLIGHT: f64 = 1.0;

/// A fit, with the measurements that it was made on.
pub struct Residuals<'a> {
    sounding: &'a Sounding,
    /// For each row of the field, the index of its measurement.
    used: &'a [usize],
    site: &'a Site<'a>,
    field: &'a Field,
    /// Whether the fault has been found and partly undone already, so that any rest of it is wanted.
    is_suspected: bool,
    /// K⁻¹Y, and ‖WY‖².
    alpha: Matrix,
    whitened_energy: f64,
}

/// Looks for one kind of fault.
pub type Screen = fn(&Residuals) -> Option<RigFault>;

pub const SCREENS: [Screen; 5] = [lag, gain_step, backlash::<false>, backlash::<true>, receiver_drift];

impl<'a> Residuals<'a> {
    pub fn new(
        sounding: &'a Sounding,
        used: &'a [usize],
        site: &'a Site,
        field: &'a Field,
        is_suspected: bool,
    ) -> Self {
        let alpha = product(&field.precision, &field.y);
        let whitened_energy = column_products(&field.y, &alpha).sum();
        Residuals { sounding, used, site, field, is_suspected, alpha, whitened_energy }
    }

    /// Whether a `rise` in the log-likelihood of each value, from so many `parameters`, is worth a new fit.
    fn is_significant(&self, rise: f64, parameters: usize) -> bool {
        let beyond_chance = rise * self.field.y.len() as f64 - parameters as f64 / 2.0;
        self.is_suspected
            || (beyond_chance > SIGNIFICANT && rise > LEAST_RISE_A_VALUE)
            || (beyond_chance > SLIGHT && self.field.holdout.error < SMALL_ERROR)
    }
}

/// Radios queue up to four buffers. The fault is not small, so this looks at the measurements and not the residuals.
pub fn lag(fit: &Residuals) -> Option<RigFault> {
    const LONGEST_LAG: usize = 4;
    /// A stale buffer leaves far more error than this: −25 dB.
    const SUSPECT_ERROR: f64 = 0.003;
    /// Measurements are the same if they differ by under this share of what the next ones typically do.
    const SAME: f64 = 0.05;
    /// With the right positions, the power gathers in fewer directions by at least this factor.
    const SHARPER: f64 = 1.1;
    const SCREENED_COLUMNS: usize = 4;
    let (all, field) = (&fit.sounding.measurements, fit.field);
    if fit.is_suspected || field.holdout.error < SUSPECT_ERROR || field.leaves_only_noise() {
        return None;
    }
    // If the antenna waited at the first point, the first measurements are all of it.
    let overlap =
        |a: &Matrix, b: &Matrix| if field.model.rotations.is_some() { a.dotc(b).norm() } else { a.dotc(b).re };
    let apart = |a: &Matrix, b: &Matrix| energy(a) + energy(b) - 2.0 * overlap(a, b);
    let typical = median(all.windows(2).map(|pair| apart(&pair[0].h, &pair[1].h)).collect());
    let repeats = all[1..=LONGEST_LAG].iter().take_while(|at| apart(&at.h, &all[0].h) < SAME * typical).count();
    if repeats > 0 && all[0].h.len() > 1 {
        return Some(RigFault::Lag(repeats));
    }

    let rows = fit.used.len().min(SEARCHED_POINTS);
    let y = folded(&Matrix::from_fn(all.len(), all[0].h.len(), |row, column| all[row].h[column]), SCREENED_COLUMNS);
    let dictionary = Dictionary::new(&fit.site.points[..rows], fit.site.frame.candidates(fit.site.frame.physical()));
    let sharpness = |lag: usize| {
        let later: Vec<usize> = fit.used[..rows].iter().map(|index| (index + lag).min(all.len() - 1)).collect();
        let y = pick_rows(&y, &later);
        let whole = energy(&y);
        dictionary.strengths(&y).iter().map(|strength| (strength / whole).powi(3)).sum::<f64>()
    };
    let sharpness: Vec<f64> = (0..=LONGEST_LAG).map(sharpness).collect();
    let lag = argmax(&sharpness);
    (sharpness[lag] > SHARPER * sharpness[0]).then_some(RigFault::Lag(lag))
}

/// With the later rows times g, the whitened energy is E = A + 2·Re(gB) + |g|²C, from the blocks of K⁻¹ ∘ conj(YYᴴ).
/// At the best overall scale, a column's cost is M·ln E − 2m·ln|g| for M rows of which m are later. That is least with
/// gB = −|g||B| and (M − m)C|g|² − (M − 2m)|B||g| − mA = 0.
fn gain_step(fit: &Residuals) -> Option<RigFault> {
    /// Fewer measurements on one side of a step are glitches.
    const FEWEST: usize = 3;
    let y = &fit.field.y;
    let form = fit.field.precision.zip_map(&outer(y, y), |inverse, seen| inverse * seen.conj());
    let (rows, whole) = (y.nrows(), form.sum().re);
    let mut order: Vec<usize> = (0..rows).collect();
    order.sort_by_key(|&row| std::cmp::Reverse(fit.used[row]));
    let (mut with_all, mut c, mut best) = (Complex64::ZERO, 0.0, (0.0, None));
    for (done, &row) in order[..rows - FEWEST].iter().enumerate() {
        with_all += form.column(row).sum();
        c += form[(row, row)].re + 2.0 * order[..done].iter().map(|&other| form[(other, row)].re).sum::<f64>();
        let (b, all, later) = (with_all - c, rows as f64, done as f64 + 1.0);
        let a = whole - 2.0 * b.re - c;
        let (square, linear) = ((all - later) * c, (all - 2.0 * later) * b.norm());
        let size = (linear + (linear * linear + 4.0 * square * later * a).sqrt()) / (2.0 * square);
        let left = (a - 2.0 * size * b.norm() + size * size * c) / whole;
        let gain = 2.0 * later / all * size.ln() - left.ln();
        if done + 1 >= FEWEST && gain > best.0 && gain.is_finite() {
            best = (gain, Some(RigFault::GainStep { from: fit.used[row], factor: -phasor(b) / size }));
        }
    }
    best.1.filter(|_| fit.is_significant(best.0, 3))
}

/// Stopping short by x along an axis adds −x·s·∂Y/∂axis, where s is the sign of the approach.
fn backlash<const WHOLE_ROWS: bool>(fit: &Residuals) -> Option<RigFault> {
    let (field, frame, approaches) = (fit.field, &fit.site.frame, approaches(fit.sounding, WHOLE_ROWS));
    let waves = steering(&fit.site.points, &field.posterior.vectors);
    let along = |axis: usize| {
        let signs: Vec<f64> = fit.used.iter().map(|&index| -approaches[index][axis]).collect();
        if signs.iter().all(|&sign| sign == signs[0]) {
            return None;
        }
        let direction = frame.local(&(frame.centre + Point::ith(axis, 1.0)));
        let rates = field.posterior.vectors.iter().map(|vector| Complex64::new(0.0, TAU * vector.dot(&direction)));
        let change = scale_rows(product(&waves, &scale_rows(field.gains.clone(), rates)), signs);
        let weight = column_products(&change, &product(&field.precision, &change)).sum::<f64>();
        let size = column_products(&change, &fit.alpha).sum::<f64>() / weight;
        fit.is_significant(size * size * weight / fit.whitened_energy, 1)
            .then_some(size)
            .filter(|size| size.is_finite())
    };
    let shortfall = Point::from_fn(|axis, _| along(axis).unwrap_or(0.0));
    (shortfall != Point::zeros())
        .then(|| RigFault::Backlash { shortfall_m: shortfall * fit.sounding.wavelength_m, whole_rows: WHOLE_ROWS })
}

/// A phase that rises by x at each measurement adds x·j·t·Y to an antenna's columns, where t is the index.
fn receiver_drift(fit: &Residuals) -> Option<RigFault> {
    let (field, antennas) = (fit.field, fit.sounding.measurements[0].h.nrows());
    let middle = fit.used.iter().sum::<usize>() as f64 / fit.used.len() as f64;
    let times = fit.used.iter().map(|&index| Complex64::new(0.0, index as f64 - middle));
    let change = scale_rows(field.y.clone(), times);
    let weighted = product(&field.precision, &change);
    let (mut pulls, mut weights) = (vec![0.0; antennas], vec![f64::MIN_POSITIVE; antennas]);
    for (column, (pull, weight)) in
        column_products(&change, &fit.alpha).zip(column_products(&change, &weighted)).enumerate()
    {
        pulls[column % antennas] += pull;
        weights[column % antennas] += weight;
    }
    let slopes: Vec<f64> = pulls.iter().zip(&weights).map(|(pull, weight)| pull / weight).collect();
    let explained: f64 = slopes.iter().zip(&weights).map(|(slope, weight)| slope * slope * weight).sum();
    // Row by row, time is nearly a direction, and the fit takes up the drift by splitting each wave in two.
    let waves = &field.model.waves;
    let is_split =
        |l: &usize| waves[..*l].iter().any(|other| !fit.site.frame.resolves(&(other.vector - waves[*l].vector)));
    let has_split_waves = (0..waves.len()).filter(is_split).count() >= 2;
    (has_split_waves || fit.is_significant(explained / fit.whitened_energy, antennas))
        .then_some(RigFault::ReceiverDrift(slopes))
}
