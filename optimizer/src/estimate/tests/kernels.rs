use super::super::fit::aperture::PrincipalAxes;
use super::super::fit::holdout::{Holdout, Predictor};
use super::super::fit::likelihood::Fit;
use super::super::fit::samples::Samples;
use super::super::fit::search::Search;
use super::super::input::progress::Watch;
use super::*;
use crate::kernels::algebra::{Matrix, cis_turns, folded, folded_rows, product, solve_real, whitener};
use crate::kernels::waves;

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
        assert_eq!(whitener(&-&k).is_none(), size > 0);
        let (real, ones) = (k.map(|entry| entry.re), nalgebra::DVector::repeat(size, 1.0));
        let solved = solve_real(real.lower_triangle(), (&real * &ones).data.into());
        assert!(solved.iter().all(|x| (x - 1.0).abs() < 1e-9));
    }
    let mut turns = (-500..500).map(|step| f64::from(step) * 0.7313);
    assert!(turns.all(|turns| (cis_turns(turns) - Complex64::cis(TAU * turns)).norm() < 1e-9));
}

#[test]
fn scans_agree_with_plain_sums_at_any_size_and_level() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    for (points, vectors, columns, level) in [(1, 1, 1, 1.0), (5, 17, 2, 1e-100), (23, 40, 7, 1e90), (8, 32, 3, 1.0)] {
        let mut random =
            |count| (0..count).map(|_| Point::from_fn(|_, _| rng.random_range(-3.0..3.0))).collect::<Vec<_>>();
        let (points, vectors) = (random(points), random(vectors));
        let y = Matrix::from_fn(points.len(), columns, |_, _| Complex64::new(rng.random(), rng.random()) * level);
        let plain =
            Matrix::from_fn(points.len(), vectors.len(), |m, k| Complex64::cis(TAU * points[m].dot(&vectors[k])));
        assert!((waves::steering(&points, &vectors) - &plain).norm() < 1e-10);
        assert!((folded_rows(&y, 4) - folded(&y.transpose(), 4)).norm() < 1e-12 * level);

        let seen = (plain.adjoint() * &y).map(|sum| sum.norm_sqr());
        let strengths = nalgebra::DVector::from_vec(waves::strengths(&points, &vectors, &y));
        assert!((strengths - seen.column_sum()).amax() < 1e-3 * seen.max());
        let (least, best) = (0.4 * seen.max(), waves::best_matches(&points, &vectors, &y));
        for ((column, found), best) in seen.column_iter().zip(waves::matches(&points, &vectors, &y, least)).zip(best) {
            assert!(found.iter().map(|found| found.1).eq((0..vectors.len()).filter(|&k| column[k] > least)));
            assert_eq!(best, column.imax());
        }
    }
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
