//! The least powers by the textbook, in N×N with nalgebra: the oracle for the kernels.

use nalgebra::DMatrix;
use num_complex::Complex64;

use crate::channel::{Point, Scene};

/// H/σ
fn channels(scene: &Scene, positions_m: &[Point]) -> DMatrix<Complex64> {
    let columns = scene.users.iter().zip(positions_m).map(|(user, &at)| scene.channel(&user.paths, at));
    DMatrix::from_columns(&columns.collect::<Vec<_>>()).unscale(scene.noise_w.sqrt())
}

fn targets(scene: &Scene) -> Vec<f64> {
    scene.users.iter().map(|user| user.rate_bps_hz.exp2() - 1.0).collect()
}

/// pₖ = ηₖ·[(HᴴH)⁻¹]ₖₖ
pub fn zero_forcing(scene: &Scene, positions_m: &[Point]) -> Vec<f64> {
    let h = channels(scene, positions_m);
    let inverse = h.ad_mul(&h).try_inverse().unwrap();
    targets(scene).iter().enumerate().map(|(k, target)| target * inverse[(k, k)].re).collect()
}

/// Repeats pₖ ← ηₖ·pₖ/SINRₖ, which rises from zero to the least powers. None if one passes `ceiling_w`.
pub fn mmse_under(scene: &Scene, positions_m: &[Point], ceiling_w: f64) -> Option<Vec<f64>> {
    let (h, targets) = (channels(scene, positions_m), targets(scene));
    let mut powers = vec![0.0; targets.len()];
    loop {
        let mut covariance = DMatrix::identity(h.nrows(), h.nrows());
        for (column, &power) in h.column_iter().zip(&powers) {
            covariance.gerc(Complex64::from(power), &column, &column, Complex64::ONE);
        }
        let combiners = covariance.cholesky()?.solve(&h);
        let before: f64 = powers.iter().sum();
        for (k, power) in powers.iter_mut().enumerate() {
            *power = targets[k] * (1.0 / combiners.column(k).dotc(&h.column(k)).re - *power);
        }
        if powers.iter().any(|&power| power > ceiling_w) {
            return None;
        } else if powers.iter().sum::<f64>() <= before * (1.0 + 1e-13) {
            return Some(powers);
        }
    }
}

pub fn mmse(scene: &Scene, positions_m: &[Point]) -> Vec<f64> {
    mmse_under(scene, positions_m, 1e9).unwrap()
}

/// The first user's highest ‖h‖² on a grid over ± one wavelength.
pub fn strongest_on_a_grid(scene: &Scene) -> f64 {
    let paths = &scene.users[0].paths;
    let basis = scene.path_channels(paths);
    let grid = (0..25 * 25 * 25).map(|n| Point::from_fn(|axis, _| f64::from(n / 25_i32.pow(axis as u32) % 25 - 12)));
    let gain = |at: Point| (&basis * scene.field_response(paths, at * scene.wavelength_m / 12.0)).norm_squared();
    grid.map(gain).fold(0.0, f64::max)
}
