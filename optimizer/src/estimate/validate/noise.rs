//! Whether measurements that no model predicts are more than noise.
//!
//! Three things bound the noise with no model: the weaker measurements, what lies outside the antennas' principal
//! components, and the difference between two measurements at one place. The energy of n values of noise has a gamma
//! distribution of the shape n, which gives each bound its margin.

use crate::estimate::fit::samples::{Components, LEAST_NOISE};
use crate::estimate::fit::site::SAME_PLACE;
use crate::estimate::input::sounding::Sounding;
use crate::kernels::algebra::{
    Matrix, column_energies, energy, median, pick_columns, pick_rows, row_energies, scale_columns,
};

/// Standard deviations by which the noise is taken to be stronger than it looks. Chance passes that one time in 150.
const MARGIN: f64 = 2.5;
/// Those by which a signal stands out of that noise. The strongest of 100 noises does one time in 300.
const STANDS_OUT: f64 = 4.0;
/// The measurements that components and repeats are looked for in. The cost grows with their cube.
const MOST_ROWS: usize = 128;

/// The noise's share of the power of the measurement `index`, at most. None if that could be all noise.
pub fn noise_share(sounding: &Sounding, index: usize) -> Option<f64> {
    let all = &sounding.measurements;
    let y = Matrix::from_fn(all.len(), all[0].h.len(), |row, column| all[row].h[column]);
    // Receivers with unequal gains would make noise look like a strong component.
    let levels = column_energies(&y);
    let live = || (0..levels.len()).filter(|&column| levels[column].is_normal());
    let y = scale_columns(pick_columns(&y, live()), live().map(|column| (all.len() as f64 / levels[column]).sqrt()));
    let (values, energies) = (y.ncols() as f64, row_energies(&y));
    let heard: Vec<usize> = (0..all.len()).filter(|&row| energies[row].is_normal()).collect();
    if !heard.contains(&index) {
        return None;
    }
    // The median of m normal numbers has a deviation of 1.25/√m.
    let of_median = gamma_quantile(values, -MARGIN * 1.25 / (heard.len() as f64).sqrt());
    let by_weaker = median(heard.iter().map(|&row| energies[row]).collect()) / of_median;

    let last = &heard[heard.len().saturating_sub(MOST_ROWS)..];
    let components = Components::new(&pick_rows(&y, last));
    let freedom = ((last.len() - components.rank) * (y.ncols() - components.rank)) as f64;
    let rest = components.energies[components.rank..].iter().sum::<f64>() * values;
    // A last component or two are the least of many, and far under the noise.
    let has_spare = components.energies.len() > 2 * components.rank || freedom > 2.0 * last.len() as f64;
    let by_components = if has_spare { rest / gamma_quantile(freedom, -MARGIN) } else { f64::INFINITY };

    let (difference, freedom) = repeat_differences(sounding, &y, last);
    let by_repeats = difference / gamma_quantile(freedom, -MARGIN);
    let noise = by_weaker.min(by_components).min(by_repeats).max(LEAST_NOISE);
    (energies[index] > noise * gamma_quantile(values, STANDS_OUT)).then(|| noise * values / energies[index])
}

/// The noise's share of the power, from measurements that are all of one place. None if there is only one.
pub fn noise_share_of_repeats(sounding: &Sounding) -> Option<f64> {
    let (mut difference, mut power, mut freedom) = (0.0, f64::MIN_POSITIVE, 0.0);
    for pair in sounding.measurements.windows(2) {
        // A sweep with no shared clock has a phase for each subcarrier.
        for (a, b) in pair[0].h.column_iter().zip(pair[1].h.column_iter()) {
            difference += a.norm_squared() + b.norm_squared() - 2.0 * a.dotc(&b).norm();
            power += a.norm_squared() + b.norm_squared();
        }
        freedom = 1.0 - 0.5 / pair[0].h.nrows() as f64;
    }
    (freedom > 0.0).then(|| (difference / power / freedom).clamp(LEAST_NOISE, 1.0))
}

/// Half the energy by which each of `rows` differs from the last one at its place, and its degrees of freedom.
/// The phase between them is forgiven, which takes one of a row's real dimensions.
fn repeat_differences(sounding: &Sounding, y: &Matrix, rows: &[usize]) -> (f64, f64) {
    let place = |row: usize| sounding.measurements[row].position_m / sounding.wavelength_m;
    let (mut difference, mut freedom) = (0.0, 0.0);
    for (count, &row) in rows.iter().enumerate() {
        if let Some(&earlier) = rows[..count].iter().rfind(|&&other| (place(other) - place(row)).norm() < SAME_PLACE) {
            let (a, b) = (pick_rows(y, &[earlier]), pick_rows(y, &[row]));
            difference += (energy(&a) + energy(&b)) / 2.0 - a.dotc(&b).norm();
            freedom += y.ncols() as f64 - 0.5;
        }
    }
    (difference.max(LEAST_NOISE), freedom)
}

/// The value of a gamma distribution that is as likely as `deviations` from a normal one's mean, after Wilson and
/// Hilferty: its cube root is nearly normal.
pub fn gamma_quantile(shape: f64, deviations: f64) -> f64 {
    shape * (1.0 - 1.0 / (9.0 * shape) + deviations / (3.0 * shape.sqrt())).max(0.0).powi(3)
}
