//! Cutting a model down to fewer paths.

use std::f64::consts::{PI, TAU};

use nalgebra::DMatrix;
use num_complex::Complex64;

use crate::channel::{PathResponse, Paths, Region};
use crate::estimate::Sounding;
use crate::kernels::algebra::{add_to_diagonal, column_energies, inner, product, solve};

/// Added to the paths' correlations, so that paths which look alike over the region get no huge opposite gains.
const RIDGE: f64 = 1e-4;

/// The `most` strongest paths, with the gains that come nearest to the whole over `region_m` and the sounding's band.
///
/// With a row of gains B for each path and the paths' correlations G, the kept ones take over G_kk⁻¹·G_kd·B_d from the
/// dropped ones. For the change D in all the gains, the mean squared error is the trace of DᴴGD.
pub fn pruned(paths: Paths, most: usize, region_m: &Region, sounding: &Sounding) -> Paths {
    let (PathResponse::Elements(elements), true) = (&paths.response, paths.departures.len() > most) else {
        return paths;
    };
    let energies = column_energies(elements);
    let mut order: Vec<usize> = (0..energies.len()).collect();
    order.sort_by(|&a, &b| energies[b].total_cmp(&energies[a]));
    let (gains, correlations) =
        (elements.transpose().select_rows(&order), correlations(&paths, &order, region_m, sounding));

    let dropped = order.len() - most;
    let overlap = product(&correlations.view((0, most), (most, dropped)).into(), &gains.rows(most, dropped).into());
    let among_kept = add_to_diagonal(correlations.view((0, 0), (most, most)).into(), RIDGE);
    let taken_over = solve(&among_kept, &overlap).unwrap_or_else(|| DMatrix::zeros(most, gains.ncols()));
    let mut change = -&gains;
    change.rows_mut(0, most).copy_from(&taken_over);
    let power = |gains: &DMatrix<Complex64>| gains.dotc(&product(&correlations, gains)).re;
    let lost = power(&change).max(0.0) / power(&gains).max(f64::MIN_POSITIVE);
    let with_loss = |error_db: f64| 10.0 * (10f64.powf(error_db / 10.0) + lost).log10();
    Paths {
        departures: order[..most].iter().map(|&path| paths.departures[path]).collect(),
        delays_s: order[..most].iter().filter_map(|&path| paths.delays_s.get(path).copied()).collect(),
        response: PathResponse::Elements((gains.rows(0, most) + taken_over).transpose()),
        error_db: paths.error_db.map(with_loss),
        model_error_db: paths.model_error_db.map(with_loss),
        ..paths
    }
}

/// The mean of conj(gₗ)·gₘ over a box and the subcarriers, for the paths in `order`. Over a box it is a sinc on each axis.
fn correlations(paths: &Paths, order: &[usize], region_m: &Region, sounding: &Sounding) -> DMatrix<Complex64> {
    let sides = (region_m.max - region_m.min) / sounding.wavelength_m;
    let centre = ((region_m.min + region_m.max) / 2.0 - paths.reference_m) / sounding.wavelength_m;
    let sinc = |x: f64| if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) };
    let over_box = DMatrix::from_fn(order.len(), order.len(), |l, m| {
        let offset = paths.departures[order[m]] - paths.departures[order[l]];
        Complex64::cis(TAU * offset.dot(&centre)) * offset.component_mul(&sides).map(sinc).product()
    });
    let band_hz = &sounding.subcarriers_hz;
    if band_hz.is_empty() {
        return over_box;
    }
    let delayed = DMatrix::from_fn(band_hz.len(), order.len(), |row, l| paths.delay_phase(order[l], band_hz[row]));
    over_box.component_mul(&inner(&delayed, &delayed)).unscale(band_hz.len() as f64)
}
