//! Surveys that keep other users, or start from earlier measurements.

use super::room::{ORIGIN, assert_true_rates, needed_dbm, start};
use super::*;

fn surveyed(room: &mut Room) -> (Survey, Vec<Point>) {
    let mut survey = start(room);
    let positions_m = finish(&mut survey, |at_m| room.measure(at_m));
    (survey, positions_m)
}

fn measurements(survey: &Survey) -> Vec<Vec<Measurement>> {
    (0..3).map(|user| survey.measurements(user).to_vec()).collect()
}

fn loss_db(room: &Room, positions_m: &[Point], against_m: &[Point]) -> f64 {
    needed_dbm(&room.truth(positions_m), positions_m) - needed_dbm(&room.truth(against_m), against_m)
}

#[test]
fn one_user_is_placed_against_the_kept_ones() {
    let mut radio = Radio::small(9);
    let (first, mut positions_m) = radio.survey(24, 6);
    radio.truth.users[0].paths = Radio::small(10).truth.users[0].paths.clone();
    let (mut kept, mut alone) = (first.model().users.split_off(1), radio.truth.clone());
    for ((kept, truth), &at_m) in kept.iter_mut().zip(&mut radio.truth.users[1..]).zip(&positions_m[1..]) {
        (kept.region_m, truth.region_m) = (Region::point(at_m), Region::point(at_m));
    }
    alone.users.truncate(1);
    let mut survey = Survey::new(alone, Vec::new(), StepLimits::default(), Vec::new()).keeping(kept.clone());
    let of_another_array = Measurement { position_m: Point::zeros(), h: DMatrix::zeros(5, 1) };
    assert!(matches!(survey.record(vec![of_another_array]), Err(SurveyError::Shape { expected: (6, 1), .. })));

    let own_m = finish(&mut survey, |at_m| radio.measure(at_m));
    assert_eq!((own_m.len(), survey.fits().len(), &survey.model().users[1..]), (1, 1, &kept[..]));
    positions_m[0] = own_m[0];
    assert!(radio.loss_db(&positions_m) < 0.1, "{}", radio.loss_db(&positions_m));
    let served = survey.conclude(&own_m, &Settings::default()).unwrap().served;
    assert_eq!(Vec::from_iter(served.iter().map(|served| served.position_m)), positions_m);
}

#[test]
fn earlier_measurements_that_hold_save_most_steps_whatever_the_clocks_phase() {
    let mut room = Room::new(3, 4, 6);
    let (first, first_m) = surveyed(&mut room);
    let mut earlier = measurements(&first);
    earlier.iter_mut().flatten().for_each(|measured| measured.h *= Complex64::cis(2.0));
    let mut survey = start(&room);
    survey.recall(earlier).unwrap();
    assert_eq!((survey.steps(), survey.measurements(0).len()), (0, 0));
    let positions_m = finish(&mut survey, |at_m| room.measure(at_m));
    assert!(survey.steps() <= 8 && survey.warnings().is_empty(), "{} {:?}", survey.steps(), survey.warnings());
    assert!(loss_db(&room, &positions_m, &first_m) < 0.2);
    assert_true_rates(&survey, &room, &positions_m);
    let only_recalled_m: Vec<Point> = (0..3).map(|user| first.measurements(user)[3].position_m).collect();
    assert!(matches!(
        survey.conclude(&only_recalled_m, &Settings::default()),
        Err(SurveyError::NotMeasuredThere { .. })
    ));
}

#[test]
fn lists_that_are_empty_short_or_stale_are_made_up_for() {
    let mut room = Room::new(3, 4, 7);
    let (first, first_m) = surveyed(&mut room);
    let mut earlier = measurements(&first);
    earlier[0].clear();
    earlier[1].truncate(9);
    // As if its slide had been mounted a quarter of a wavelength further on.
    earlier[2].iter_mut().for_each(|measured| measured.position_m.x -= 2.7e-3);
    let mut survey = start(&room);
    survey.recall(earlier).unwrap();
    let positions_m = finish(&mut survey, |at_m| room.measure(at_m));
    assert!(
        matches!(&survey.warnings()[..], [only] if only.contains("of ue3 do not repeat")),
        "{:?}",
        survey.warnings()
    );
    assert!(loss_db(&room, &positions_m, &first_m) < 0.4);
    assert_true_rates(&survey, &room, &positions_m);
}

#[test]
fn wrong_lists_are_refused_and_those_of_another_array_are_discarded() {
    let mut room = Room::new(3, 4, 8);
    let earlier = measurements(&surveyed(&mut room).0);
    let mut survey = start(&room);
    let mut refusal = |spoil: fn(&mut Vec<Vec<Measurement>>)| {
        let mut bad = earlier.clone();
        spoil(&mut bad);
        survey.recall(bad).unwrap_err()
    };
    assert!(matches!(refusal(|all| all.truncate(2)), SurveyError::UserCount { given: 2, expected: 3 }));
    assert!(matches!(refusal(|all| all[1][3].h = DMatrix::zeros(5, 1)), SurveyError::Shape { .. }));
    assert!(matches!(refusal(|all| all[2][0].position_m.x = f64::NAN), SurveyError::NotFinite { .. }));

    survey.recall(earlier.clone()).unwrap();
    let mut larger = Room::new(3, 6, 8);
    survey.record(larger.measure(&ORIGIN)).unwrap();
    assert_eq!(survey.recall(earlier), Err(SurveyError::AlreadyBegun));
    let positions_m = finish(&mut survey, |at_m| larger.measure(at_m));
    assert!(survey.warnings()[0].contains("ue1, ue2, ue3 do not repeat"));
    assert_true_rates(&survey, &larger, &positions_m);
}
