use super::super::fit::aperture::PrincipalAxes;
use super::super::fit::holdout::{Holdout, Predictor};
use super::super::fit::likelihood::Fit;
use super::super::fit::samples::Samples;
use super::super::fit::search::Search;
use super::super::input::progress::Watch;
use super::*;
use crate::kernels::algebra::{Matrix, cis_turns, product, whitener};

#[test]
fn the_kernels_agree_with_nalgebra_at_every_size() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut random = |rows, columns| Matrix::from_fn(rows, columns, |_, _| Complex64::new(rng.random(), rng.random()));
    for size in (0..20).chain([37]) {
        let (a, b) = (random(size, 7), random(7, size % 6));
        assert!((product(&a, &b) - &a * &b).norm() < 1e-12);
        let k = &a * a.adjoint() + Matrix::identity(size, size);
        let w = whitener(&k).unwrap();
        assert!((&w * &k * w.adjoint() - Matrix::identity(size, size)).norm() < 1e-10);
        assert_eq!(whitener(&-k).is_none(), size > 0);
    }
    let mut turns = (-500..500).map(|step| f64::from(step) * 0.7313);
    assert!(turns.all(|turns| (cis_turns(turns) - Complex64::cis(TAU * turns)).norm() < 1e-9));
}

#[test]
fn the_linearised_hold_out_agrees_with_fitting_anew() {
    let sounding = Radio::new(Scenario { users: 1, paths: 3, n1: 2, n2: 1, ..Scenario::PAPER }, 1).sound(0, 14);
    let positions: Vec<Point> = sounding.measurements.iter().map(|at| at.position_m / WAVELENGTH_M).collect();
    let frame = PrincipalAxes::new(&positions);
    let points: Vec<Point> = positions.iter().map(|position| frame.local(position)).collect();
    let y = Matrix::from_fn(14, 2, |m, n| sounding.measurements[m].h[n]).normalize() * Complex64::from(28f64.sqrt());
    let samples = Samples::new(points.clone(), y.clone());
    let progress = FitProgress::default();
    let watch = Watch::new(&NEVER, &progress);
    let search = Search::new(&samples, &frame, frame.physical(), &watch);
    let fit = search.run(search.first_guess(None)).unwrap();

    let held_out = |m: usize| {
        let mut rest = points.clone();
        rest.remove(m);
        let rest = Samples::new(rest, y.clone().remove_row(m));
        let moved = Fit::new(fit.model.clone(), &rest).unwrap().refined(&rest, frame.step(), 1e-6, 50);
        let at_all = Fit::new(moved.model, &samples).unwrap();
        (y.row(m) - Holdout::of_gains(&at_all.precision(), &y, false).predictions.row(m)).norm_squared()
    };
    let anew = (0..14).map(held_out).sum::<f64>() / 28.0;
    let (linearised, gains_only) =
        (Predictor::new(&fit, &samples, frame.step()).holdout(&y, 2.0), Holdout::of_gains(&fit.precision(), &y, false));
    assert!(
        db(linearised.error / anew).abs() < 0.4 && db(gains_only.error / anew) < -0.8,
        "{anew} {}",
        linearised.error
    );
}
