use super::*;
use crate::scenario::drift;

const AT: Point = Point::new(0.003, -0.006, 0.001);

#[test]
fn drift_is_followed_over_the_whole_region_from_one_place() {
    use PhaseReference::*;
    for (subcarriers, reference) in [(0, Shared), (0, PerMeasurement), (16, PerMeasurement), (16, PerSubcarrier)] {
        let scenario = Scenario { users: 1, paths: 4, ..Scenario::PAPER };
        let mut radio = Radio { reference, ..Radio::new(scenario, 2).wide(subcarriers) };
        let found = estimate(&radio.sound(0, 24), &NEVER).unwrap();
        let (mut tracker, mut paths) = (Tracker::new(&found), found.paths.clone());
        for step in 0..40 {
            drift(&mut radio.truth, &mut radio.rng);
            let now = tracker.update(&radio.measure(0, AT)).unwrap();
            assert!(now.fits, "{reference:?} at step {step}: {}", now.misfit_db);
            paths = now.paths;
        }
        let (stale, tracked) = (radio.error_db(0, &found.paths), radio.error_db(0, &paths));
        assert!(stale > -15.0 && tracked < -28.0, "{reference:?}: {stale} {tracked}");
    }
}

#[test]
fn a_still_channel_is_not_made_noisier() {
    let mut radio = Radio { snr_db: 20.0, ..Radio::lone(2) };
    let found = estimate(&radio.sound(0, 24), &NEVER).unwrap();
    let mut tracker = Tracker::new(&found);
    let last = (0..50).map(|_| tracker.update(&radio.measure(0, AT)).unwrap()).last().unwrap();
    assert!(radio.error_db(0, &last.paths) < radio.error_db(0, &found.paths) + 2.0);
}

#[test]
fn another_channel_or_none_does_not_fit_and_leaves_no_trace() {
    let mut radio = Radio::lone(3);
    let mut tracker = Tracker::new(&estimate(&radio.sound(0, 24), &NEVER).unwrap());
    let (untouched, good) = (tracker.clone(), radio.measure(0, AT));
    let mut other = Radio::lone(4).measure(0, AT);
    other.h *= Complex64::from(good.h.norm() / other.h.norm());

    let now = tracker.update(&other).unwrap();
    assert!(!now.fits && now.misfit_db > -10.0 && now.paths.error_db.unwrap() > -4.0);
    assert!(distance(&radio.channel(&now.paths, AT, &[]), &other.h) < 1e-3 * other.h.norm_squared());
    assert!(!tracker.update(&Measurement { h: &good.h * Complex64::ZERO, ..good.clone() }).unwrap().fits);
    let short = Measurement { h: good.h.rows(0, 3).into(), ..good.clone() };
    assert!(matches!(tracker.update(&short), Err(EstimateError::Shape { .. })));
    assert_eq!(tracker.update(&good), untouched.clone().update(&good));
}
