//! Surveys on faulty rigs.

use super::room::{ORIGIN, assert_true_rates, needed_dbm, start, true_rates};
use super::*;

/// A survey of a room, each of whose values is multiplied by `factor(step, antenna)`.
fn survey_through(seed: u64, factor: impl Fn(usize, usize) -> Complex64) -> (Survey, Room, Vec<Point>) {
    let (mut room, mut step) = (Room::new(3, 4, seed), 0);
    let mut survey = start(&room);
    let positions_m = finish(&mut survey, |at_m| {
        let mut measurements = room.measure(at_m);
        for measured in &mut measurements {
            measured.h = measured.h.map_with_location(|antenna, _, value| value * factor(step, antenna));
        }
        step += 1;
        measurements
    });
    (survey, room, positions_m)
}

fn assert_names(survey: &Survey, fault: &str) {
    assert!(survey.warnings().first().is_some_and(|warning| warning.contains(fault)), "{:?}", survey.warnings());
}

#[test]
fn stale_buffers_are_named_and_allowed_for() {
    for (seed, depth) in [(0, 1), (1, 2), (2, 4)] {
        let mut room = Room::new(3, 4, seed);
        let sound_m = finish(&mut start(&room), |at_m| room.measure(at_m));
        let mut queue: Vec<_> = (0..depth).map(|_| room.measure(&ORIGIN)).collect();
        let mut survey = start(&room);
        let positions_m = finish(&mut survey, |at_m| {
            queue.push(room.measure(at_m));
            let stale = queue.remove(0).into_iter().zip(at_m);
            stale.map(|(stale, &position_m)| Measurement { position_m, ..stale }).collect()
        });
        assert_names(&survey, &format!("channel of {depth} step"));
        assert_true_rates(&survey, &room, &positions_m);
        let loss_db = needed_dbm(&room.truth(&positions_m), &positions_m) - needed_dbm(&room.truth(&sound_m), &sound_m);
        assert!(loss_db < 0.6, "{depth}: {loss_db}");
    }
}

#[test]
fn a_gain_that_jumps_or_drifts_is_named_and_promises_no_more_than_its_lowest() {
    let gains_db: [fn(usize) -> f64; 3] =
        [|step| if step < 15 { 0.0 } else { 6.0 }, |step| if step < 10 { 3.0 } else { 0.0 }, |step| 0.1 * step as f64];
    for (gain_db, seed) in gains_db.into_iter().zip(0..) {
        let (survey, room, positions_m) = survey_through(seed, |step, _| 10f64.powf(gain_db(step) / 20.0).into());
        assert_names(&survey, "gain drifts or jumps");
        let solution = survey.conclude(&positions_m, &Settings::default()).unwrap();
        let rates = true_rates(&room.truth(&positions_m), &solution);
        assert!(rates.len() == 3 && rates.iter().all(|rate| (2.75..3.5).contains(rate)), "{seed}: {rates:?}");
        assert!(survey.at_origin().iter().all(Option::is_none));
    }
}

#[test]
fn receivers_that_drift_apart_are_named_and_the_combiners_are_for_their_last_state() {
    let turn = |step: usize, antenna: usize| Complex64::cis(0.03 * (step * (antenna % 2)) as f64);
    let (survey, room, positions_m) = survey_through(3, turn);
    assert_names(&survey, "receivers drift apart");
    let mut solution = survey.conclude(&positions_m, &Settings::default()).unwrap();
    for served in &mut solution.served {
        served.combiner.iter_mut().enumerate().for_each(|(antenna, w)| *w /= turn(survey.steps() - 1, antenna));
    }
    let rates = true_rates(&room.truth(&positions_m), &solution);
    assert!(rates.len() == 3 && rates.iter().all(|&rate| rate > 2.8), "{rates:?}");
}

#[test]
fn backlash_is_named_and_the_rates_hold_where_the_antennas_really_are() {
    let (mut room, play_m) = (Room::new(3, 4, 4), Region::cube(0.8e-3));
    let (mut survey, mut real_m) = (start(&room), ORIGIN);
    let positions_m = finish(&mut survey, |at_m| {
        real_m.iter_mut().zip(at_m).for_each(|(real_m, at_m)| *real_m = at_m + play_m.clamp(*real_m - at_m));
        let measured = room.measure(&real_m).into_iter().zip(at_m);
        measured.map(|(measured, &position_m)| Measurement { position_m, ..measured }).collect()
    });
    assert_names(&survey, "backlash");
    let mut solution = survey.conclude(&positions_m, &Settings::default()).unwrap();
    solution.served.iter_mut().for_each(|served| served.position_m = real_m[served.user]);
    assert!(true_rates(&room.truth(&real_m), &solution).iter().all(|&rate| rate > 2.8));
}

#[test]
fn a_room_that_changes_midway_is_reported_and_served_as_it_is_now() {
    let (mut room, mut step) = (Room::new(3, 4, 5), 0);
    let mut survey = start(&room);
    let positions_m = finish(&mut survey, |at_m| {
        step += 1;
        if step == 15 {
            room.rearrange();
        }
        room.measure(at_m)
    });
    assert_names(&survey, "do not repeat");
    assert_true_rates(&survey, &room, &positions_m);
}

#[test]
fn junk_on_guard_subcarriers_is_no_fault_of_the_rig_and_spoils_no_rate() {
    let scenario = Scenario { users: 2, n1: 2, n2: 2, paths: 3, bandwidth_hz: Some(10e6), ..Scenario::PAPER };
    let Radio { truth, mut rng, .. } = Radio::new(scenario, 1);
    let subcarriers_hz: Vec<f64> = (-8..=8).map(|index| f64::from(index) * 625e3).collect();
    let mut survey = Survey::new(truth.clone(), subcarriers_hz.clone(), StepLimits::default(), Vec::new());
    let positions_m = finish(&mut survey, |at_m| {
        let measure = |(user, &position_m): (&User, &Point)| {
            let h = truth.band_channels(&user.paths, position_m, &subcarriers_hz);
            let size = truth.path_channels(&user.paths).norm() / 2.0;
            let h = h.map_with_location(|_, column, value| {
                let noise = Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * size;
                if column % 8 == 0 { noise } else { value + noise * 0.02 }
            });
            Measurement { position_m, h }
        };
        truth.users.iter().zip(at_m).map(measure).collect()
    });
    assert_eq!(survey.warnings(), [""; 0]);
    let power_dbm = dbm_from_watts(survey.conclude(&positions_m, &Settings::default()).unwrap().total_power_w());
    assert!((power_dbm - needed_dbm(&truth, &positions_m)).abs() < 0.2, "{power_dbm}");
}
