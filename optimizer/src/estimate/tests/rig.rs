//! Faulty rigs and awkward points: each is named, or is counted in the error.

use super::*;

/// A user of four paths on `antennas`, in a plane of about 2 × 2 wavelengths.
fn radio(antennas: usize, seed: u64) -> Radio {
    Radio::new(Scenario { users: 1, paths: 4, n1: antennas, n2: 1, ..Scenario::PAPER }, seed).flattened(2)
}

/// Seven rows of seven, to and fro, `step` wavelengths apart.
fn raster(step: f64) -> Vec<Point> {
    let at = |x: i32, y: i32| Point::new(f64::from(x - 3), f64::from(y - 3), 0.0) * step * WAVELENGTH_M;
    let point = |index: i32| at(if index / 7 % 2 == 0 { index % 7 } else { 6 - index % 7 }, index / 7);
    (0..49).map(|index| point(index) + Point::z() * 0.003).collect()
}

fn scan(radio: &mut Radio, fault: impl Fn(usize, &mut Measurement)) -> Sounding {
    let mut sounding = radio.sound_at(0, raster(1.0 / 3.0));
    sounding.measurements.iter_mut().enumerate().for_each(|(index, at)| fault(index, at));
    sounding
}

fn found(sounding: &Sounding) -> Estimate {
    estimate(sounding, &NEVER).unwrap()
}

fn strongest(sounding: &Sounding) -> &Measurement {
    sounding.measurements.iter().max_by(|a, b| a.h.norm().total_cmp(&b.h.norm())).unwrap()
}

#[test]
fn a_sound_raster_gets_no_warning_and_keeps_its_model() {
    for (seed, antennas) in (0..8).zip([1, 2, 4, 16].into_iter().cycle()) {
        let sounding = scan(&mut radio(antennas, seed), |_, _| {});
        let found = found(&sounding);
        let placeable = Placeable::new(&found, &sounding);
        assert_eq!((&found.warnings[..], placeable.warning), (&[][..], None), "{seed}");
        assert_eq!((placeable.paths, placeable.region_m), (found.paths, found.measured_m));
    }
}

#[test]
fn stale_buffers_are_named_and_undone() {
    for lag in [1, 4] {
        let (mut radio, points) = (radio(4, lag as u64), raster(1.0 / 3.0));
        // The first buffers were filled somewhere else.
        let seen = (0..49).map(|index: usize| points[index.checked_sub(lag).unwrap_or(9 * index + 3)]);
        let mut sounding = radio.sound_at(0, seen.collect());
        sounding.measurements.iter_mut().zip(&points).for_each(|(at, point)| at.position_m = *point);
        let found = found(&sounding);
        assert_eq!(found.warnings, [Warning::Stale { lag }]);
        radio.assert_within(0, &found, -30.0);
    }
}

#[test]
fn a_step_in_gain_is_measured_and_undone() {
    let (mut radio, step) = (radio(2, 1), Complex64::from_polar(0.5, 0.5));
    let found = found(&scan(&mut radio, |index, at| at.h *= if index < 30 { Complex64::ONE } else { step }));
    let [Warning::GainStep { from: 30, gain_db, phase_deg }] = found.warnings[..] else {
        panic!("{:?}", found.warnings)
    };
    assert!((gain_db + 6.0).abs() < 0.3 && (phase_deg - 28.6).abs() < 2.0, "{gain_db} {phase_deg}");
    radio.assert_within(0, &found, -28.0);
}

#[test]
fn play_in_a_screw_and_offset_rows_are_measured_and_undone() {
    for late in [1, 0] {
        let mut radio = radio(2, 3);
        let forwards = |index: usize| (index.saturating_sub(late) / 7).is_multiple_of(2);
        let play = |index: usize| Point::x() * if forwards(index) { 0.001 } else { -0.001 };
        let stops = raster(1.0 / 3.0).into_iter().enumerate().map(|(index, point)| point - play(index));
        let mut sounding = radio.sound_at(0, stops.collect());
        sounding.measurements.iter_mut().enumerate().for_each(|(index, at)| at.position_m += play(index));
        let found = found(&sounding);
        let [Warning::Backlash { play_m }] = found.warnings[..] else { panic!("{:?}", found.warnings) };
        assert!((play_m - 0.002).abs() < 1e-4, "{play_m}");
        radio.assert_within(0, &found, -30.0);
    }
}

#[test]
fn receivers_that_drift_apart_are_measured_and_undone() {
    let mut radio = radio(4, 3);
    let found = found(&scan(&mut radio, |index, at| at.h[1] *= Complex64::cis(0.03 * index as f64)));
    let [Warning::ReceiverDrift { phase_deg }] = found.warnings[..] else { panic!("{:?}", found.warnings) };
    assert!((phase_deg - 84.0).abs() < 5.0, "{phase_deg}");
    radio.assert_within(0, &found, -25.0);
}

#[test]
fn gain_control_is_named_but_a_single_path_is_not_taken_for_it() {
    let levelled = found(&scan(&mut radio(4, 4), |_, at| at.h = at.h.normalize()));
    assert!(levelled.warnings.contains(&Warning::GainControl), "{:?}", levelled.warnings);
    let mut lone = Radio::new(Scenario { users: 1, paths: 1, ..Scenario::PAPER }, 4).flattened(2);
    assert_eq!(found(&scan(&mut lone, |_, _| {})).warnings, []);
}

#[test]
fn power_readings_claim_nothing_and_keep_to_the_strongest_point() {
    for antennas in [1, 4] {
        let sounding = scan(&mut radio(antennas, 5), |_, at| at.h = at.h.map(|gain| gain.norm().into()));
        let found = found(&sounding);
        assert!(found.warnings.contains(&Warning::PowerOnly) && found.model_error_db >= 0.0, "{:?}", found.warnings);
        assert_eq!(Placeable::new(&found, &sounding).region_m, Region::point(strongest(&sounding).position_m));
    }
}

#[test]
fn guard_subcarriers_are_left_out_whatever_they_hold() {
    let nulls = [0, 14, 15, 16, 17, 18];
    let junk: [fn(f64) -> Complex64; 3] = [|_| Complex64::ZERO, |_| Complex64::I, |seed| Complex64::cis(seed * seed)];
    for junk in junk {
        let mut radio = radio(1, 6).wide(32);
        let level = radio.mean_gain(0).sqrt();
        let sounding = scan(&mut radio, |index, at| {
            nulls.iter().for_each(|&k| at.h[k] = junk((32 * index + k) as f64) * level);
        });
        let found = found(&sounding);
        assert_eq!(found.warnings, [Warning::NullSubcarriers(nulls.into())]);
        radio.assert_within(0, &found, -35.0);
        let at = &sounding.measurements[3];
        let truth = radio.channel(&radio.truth.users[0].paths, at.position_m, &radio.subcarriers_hz);
        assert!(db(distance(&found.with_nulls_filled(at).h, &truth) / (32.0 * level * level)) < -25.0);
    }
}

#[test]
fn without_a_clock_a_grid_is_right_or_says_that_it_aliases() {
    let mut aliased = 0;
    for seed in 0..8 {
        let mut radio = Radio { reference: PhaseReference::PerMeasurement, ..radio(8, seed) };
        let coarse = found(&radio.sound_at(0, raster(0.45)));
        if coarse.warnings.contains(&Warning::AliasedWithoutClock) {
            aliased += 1;
        } else {
            radio.assert_within(0, &coarse, -30.0);
        }
        assert_eq!(found(&radio.sound_at(0, raster(0.22))).warnings, [], "{seed}");
    }
    assert!(aliased > 0);
}

/// One antenna's channel from `field`, which takes wavelengths, with noise of 0.01.
fn of_field(points: impl Iterator<Item = Point>, field: impl Fn(Point) -> Complex64, seed: u64) -> Sounding {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let measure = |point: Point| {
        let noise = Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * 0.01 / 2f64.sqrt();
        Measurement { position_m: point * WAVELENGTH_M, h: DMatrix::from_element(1, 1, field(point) + noise) }
    };
    let measurements = points.map(measure).collect();
    Sounding { wavelength_m: WAVELENGTH_M, subcarriers_hz: Vec::new(), measurements, region_m: None }
}

fn spherical(source: Point, at: Point) -> Complex64 {
    Complex64::from_polar(source.norm() / (at - source).norm(), -TAU * (at - source).norm())
}

#[test]
fn the_box_beside_an_arc_counts_as_error_and_the_plan_keeps_to_the_arc() {
    let arc = (-16..16)
        .map(|step| f64::from(step) / 30.0)
        .map(|angle| 11.0 * Point::new(angle.cos() - 1.0, angle.sin(), 0.0));
    let field = |at| spherical(Point::new(-22.0, 1.0, 0.0), at) + 0.3 * spherical(Point::new(-11.0, -1.0, 0.0), at);
    let sounding = of_field(arc, field, 1);
    let found = found(&sounding);
    assert!(found.warnings.contains(&Warning::OffCurve) && found.paths.error_db.unwrap() > -10.0);
    assert_eq!(Placeable::new(&found, &sounding).region_m, Region::point(strongest(&sounding).position_m));
}

#[test]
fn a_short_rail_never_claims_much_less_than_its_noise() {
    for seed in 0..40 {
        let sources = [(1.0, 0.13, 3.0), (0.2, 0.41, 2.0), (0.1, 0.77, 5.0)];
        let from = |(gain, x, y): (f64, f64, f64), at| gain * spherical(Point::new(x * seed as f64 % 6.0, y, 0.0), at);
        let rail = (0..16).map(|step| Point::x() * 0.4 * f64::from(step));
        let found = found(&of_field(rail, |at| sources.iter().map(|&source| from(source, at)).sum(), seed));
        assert!(db(found.power) + found.paths.error_db.unwrap() > -46.0, "{seed}: {:?}", found.paths.error_db);
    }
}

#[test]
fn a_beam_that_no_model_predicts_is_served_at_its_best_point_in_the_region() {
    let beam = |at: Point| Complex64::from((-(at - Point::new(0.2, -0.3, 0.3)).norm_squared()).exp());
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let points =
        raster(0.9).into_iter().map(|at| at / WAVELENGTH_M + Point::new(rng.random(), rng.random(), 0.0) * 0.3);
    let mut sounding = of_field(points, beam, 2);
    let (best, found) = (strongest(&sounding).clone(), found(&sounding));
    let pinned = Placeable::new(&found, &sounding);
    assert_eq!((pinned.region_m, pinned.warning), (Region::point(best.position_m), Some(Warning::Pinned)));
    assert_eq!(pinned.paths.response.gains(), best.h.as_slice());
    assert!(pinned.paths.error_db.unwrap() > 10.0 && pinned.paths.model_error_db.unwrap() < -20.0);

    let left = Region { min: found.measured_m.min, max: Point::new(-0.003, 1.0, 1.0) };
    sounding.region_m = Some(left);
    let at_m = Placeable::new(&found, &sounding).region_m.min;
    assert!(left.clamp(at_m) == at_m && beam(at_m / WAVELENGTH_M).re > 0.1);
}

#[test]
fn noise_gives_no_channel_but_a_field_that_repeats_itself_does() {
    let is_silent = |placeable: Placeable| placeable.paths.response.gains().iter().all(|gain| *gain == Complex64::ZERO);
    for (seed, antennas, points, subcarriers) in [(1, 16, 24, 0), (2, 1, 49, 0), (3, 2, 6, 0), (4, 4, 12, 8)] {
        let mut radio = Radio { snr_db: -60.0, ..radio(antennas, seed).wide(subcarriers) };
        let sounding = radio.sound(0, points);
        assert!(is_silent(Placeable::new(&found(&sounding), &sounding)), "{seed}");
        assert!(is_silent(Placeable::at_one_place(&radio.sound_at(0, vec![Point::zeros(); points])).unwrap()));
    }
    // Points far apart in a rich room look like noise, until some are measured again.
    let scenario =
        Scenario { users: 1, paths: 150, aoas: 300, n1: 2, n2: 1, region_wavelengths: 6.0, ..Scenario::PAPER };
    let mut radio = Radio::new(scenario, 5);
    let mut sounding = radio.sound(0, 16);
    sounding.measurements.extend(radio.sound(0, 3).measurements);
    assert_eq!(Placeable::new(&found(&sounding), &sounding).warning, Some(Warning::Pinned));
    assert!(Placeable::at_one_place(&sounding).is_none());
    let held = Placeable::at_one_place(&radio.sound_at(0, vec![Point::zeros(); 16])).unwrap();
    assert!(held.warning == Some(Warning::OnePlace) && held.paths.error_db.unwrap() < -20.0);
}
