use super::*;

fn changed(change: impl Fn(usize, &mut Measurement)) -> Result<Estimate, EstimateError> {
    let mut sounding = Radio::lone(1).sound(0, 24);
    sounding.measurements.iter_mut().enumerate().for_each(|(index, measurement)| change(index, measurement));
    estimate(&sounding, &NEVER)
}

fn is_poor(found: &Estimate) -> bool {
    found.warnings.iter().any(|warning| matches!(warning, Warning::PoorFit { .. }))
}

#[test]
fn measurements_that_determine_nothing_are_refused() {
    use EstimateError::*;
    let refusal = |change: fn(usize, &mut Measurement)| changed(change).unwrap_err();
    assert!(matches!(refusal(|_, at| at.position_m = Point::x()), OnePlace { .. }));
    assert!(matches!(refusal(|_, at| at.position_m /= 1000.0), OnePlace { .. }));
    assert!(matches!(refusal(|_, at| at.position_m *= 1000.0), TooWide { .. }));
    assert_eq!(refusal(|m, at| at.position_m = Point::x() * (m % 3) as f64 * 0.01), TooFewPoints { points: 3 });
    assert_eq!(refusal(|_, at| at.h.fill(Complex64::ZERO)), NoSignal);
    assert_eq!(refusal(|m, at| at.h[3].im /= f64::from(m != 5)), NotFinite { index: 5 });
    assert_eq!(refusal(|_, at| at.position_m.y = f64::NAN), NotFinite { index: 0 });
    let short = refusal(|m, at| at.h = at.h.rows(0, 16 - m / 20).into());
    assert_eq!(short, Shape { index: 20, found: (15, 1), expected: (16, 1) });

    let good = Radio::lone(1).wide(4).sound(0, 8);
    let refusal = |sounding: Sounding| estimate(&sounding, &NEVER).unwrap_err();
    assert_eq!(refusal(Sounding { measurements: Vec::new(), ..good.clone() }), TooFewPoints { points: 0 });
    assert_eq!(refusal(Sounding { wavelength_m: 0.0, ..good.clone() }), Wavelength);
    assert_eq!(refusal(Sounding { subcarriers_hz: vec![0.0, 1.0, 2.0, 1.0], ..good.clone() }), Subcarriers);
    assert_eq!(refusal(Sounding { region_m: Some(crate::channel::Region::cube(-1.0)), ..good.clone() }), Region);
    let many = vec![good.measurements[0].clone(); MAX_POINTS + 1];
    assert!(matches!(refusal(Sounding { measurements: many, ..good.clone() }), TooLarge { what: "measurements", .. }));
    assert_eq!(estimate(&good, &true.into()).unwrap_err(), Interrupted);
}

#[test]
fn noise_never_gives_a_confident_model() {
    for (seed, antennas, points, subcarriers) in
        [(1, 16, 24, 0), (2, 1, 24, 0), (3, 2, 6, 0), (4, 4, 12, 8), (5, 1, 4, 0)]
    {
        let radio = Radio::new(Scenario { users: 1, n1: antennas, n2: 1, ..Scenario::PAPER }, seed);
        let found = estimate(&Radio { snr_db: -60.0, ..radio.wide(subcarriers) }.sound(0, points), &NEVER).unwrap();
        assert!(is_poor(&found) && found.paths.error_db.unwrap() > -2.0 && found.model_error_db > -3.0, "{found:?}");
    }
}

#[test]
fn a_wrong_scale_is_named_or_fits_poorly() {
    assert!(changed(|_, at| at.position_m *= 2.0).unwrap().warnings.contains(&Warning::WrongScale));
    assert!(is_poor(&changed(|_, at| at.position_m /= 10.0).unwrap()));
}

#[test]
fn dead_antennas_and_glitches_are_named_and_spoil_nothing() {
    let radio = Radio::lone(1);
    let hiss = |m: usize| Complex64::from_polar(radio.noise_variance(0).sqrt(), (m * m * m) as f64);
    let dead = changed(|m, at| (at.h[2], at.h[9]) = (Complex64::ZERO, hiss(m))).unwrap();
    assert_eq!(dead.warnings, [Warning::DeadAntennas(vec![2, 9])]);
    assert!(dead.paths.error_db.unwrap() < -27.0);

    for glitch in [Complex64::from(-1.0), Complex64::from(1000.0), Complex64::ZERO] {
        let found = changed(|m, at| at.h *= if m == 7 { glitch } else { Complex64::ONE }).unwrap();
        radio.assert_within(0, &found, -30.0);
        assert!(found.warnings == [Warning::LeftOut(vec![7])] || !found.phase_reference.is_shared());
    }
    let misplaced = changed(|m, at| at.position_m.x += 0.004 * f64::from(m == 11)).unwrap();
    let names_it = |warning: &Warning| matches!(warning, Warning::LeftOut(points) if points.contains(&11));
    assert!(misplaced.warnings.iter().any(names_it) || misplaced.warnings == [Warning::Strained]);
}

#[test]
fn what_the_points_cannot_show_is_warned_of_and_counted_as_error() {
    let mut radio = Radio::lone(2).flattened(2);
    let off_plane = Sounding { region_m: Some(Region::cube(0.01)), ..radio.sound(0, 24) };
    let found = estimate(&off_plane, &NEVER).unwrap();
    assert!(found.warnings.contains(&Warning::BeyondMeasured) && is_poor(&found));

    let grid = (0..25).map(|index| Point::new(f64::from(index / 5), f64::from(index % 5), 0.0) * WAVELENGTH_M);
    let found = estimate(&radio.sound_at(0, grid.collect()), &NEVER).unwrap();
    assert!(found.warnings.contains(&Warning::Aliased) && is_poor(&found));

    let mut stuck = radio.sound(0, 16);
    stuck.measurements.iter_mut().for_each(|at| at.h = radio.measure(0, Point::zeros()).h);
    assert!(estimate(&stuck, &NEVER).unwrap().warnings.contains(&Warning::Unchanging));

    let found = estimate(&Radio::lone(3).sound(0, 6), &NEVER).unwrap();
    assert!(found.warnings.contains(&Warning::FewPoints { points: 6 }) && found.paths.error_db.unwrap() > -10.0);
    let found = estimate(&Radio::lone(4).wide(2).sound(0, 16), &NEVER).unwrap();
    assert!(found.warnings.contains(&Warning::FewSubcarriers));
}

#[test]
fn odd_input_gives_an_error_or_finite_paths() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for case in 0..100 {
        let mut pick = |values: &[f64]| values[rng.random_range(0..values.len())];
        let (points, antennas) = (pick(&[4.0, 5.0, 10.0, 13.0]) as usize, pick(&[1.0, 2.0, 4.0, 5.0]) as usize);
        let (spacing_hz, level) = (pick(&[1e-90, 1.0, 1e6, 1e90]), pick(&[1e-150, 1e-5, 1e90]));
        let subcarriers_hz: Vec<f64> = (0..pick(&[0.0, 0.0, 1.0, 2.0, 5.0]) as i32)
            .map(|k| spacing_hz * f64::from(k).powf(case as f64 % 9.0 + 1.0))
            .collect();
        let sides = Point::from_fn(|_, _| pick(&[0.0, 1e-4, 0.001, 0.02]));
        let values: &[f64] = [&[1.0][..], &[0.0, 0.0, 0.0, 1.0], &[1.0, -1.0], &[1e-9, 0.3, -0.7, 1e6]][case % 4];
        let mut measure = || Measurement {
            position_m: sides.map(|side| side * pick(&[0.0, 0.25, 0.5, 0.61, 1.0])),
            h: DMatrix::from_fn(antennas, subcarriers_hz.len().max(1), |_, _| Complex64::from(level * pick(values))),
        };
        let (next, measurements) = (measure(), (0..points).map(|_| measure()).collect());
        let is_finite = |paths: &Paths| {
            let numbers = paths.response.gains().iter().flat_map(|gain| [gain.re, gain.im]);
            let numbers =
                numbers.chain(paths.departures.iter().map(|k| k.norm())).chain(paths.delays_s.iter().copied());
            numbers.chain(paths.error_db).chain(paths.model_error_db).all(f64::is_finite)
                && !paths.departures.is_empty()
        };
        assert!(is_finite(&paths_at(&next, &subcarriers_hz, 0.0)), "case {case}");
        if let Ok(found) =
            estimate(&Sounding { wavelength_m: 0.01, subcarriers_hz, measurements, region_m: None }, &NEVER)
        {
            assert!(is_finite(&found.paths) && found.denoise(&next).h.iter().all(|h| h.is_finite()), "case {case}");
            assert!(Tracker::new(&found).update(&next).into_iter().all(|now| is_finite(&now.paths)), "case {case}");
        }
    }
}

#[test]
fn measurements_with_no_noise_have_no_glitches() {
    for seed in 0..16 {
        let soundings = Radio { snr_db: 300.0, ..Radio::new(Scenario::PAPER, seed) }.sound_all(17);
        for found in estimate_all(&soundings, &NEVER) {
            assert!(!found.unwrap().warnings.iter().any(|warning| matches!(warning, Warning::LeftOut(_))), "{seed}");
        }
    }
}
