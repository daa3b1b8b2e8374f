//! Surveys and tracking from power readings.

use super::*;
use crate::estimate::{NO_INTERFERENCE, Reads, Warning};
use crate::solver::SolveOptions;

/// Users on tables of 2 × 2 wavelengths.
fn radio(users: usize, antennas: usize, seed: u64) -> Radio {
    let mut radio = Radio::new(Scenario { users, n1: antennas, n2: 1, paths: 8, ..Scenario::PAPER }, seed);
    let corner_m = Point::new(1.0, 1.0, 0.0) * radio.truth.wavelength_m;
    radio.truth.users.iter_mut().for_each(|user| user.region_m = Region { min: -corner_m, max: corner_m });
    radio
}

impl Radio {
    fn read(&mut self, positions_m: &[Point]) -> Vec<Measurement> {
        self.measure(positions_m).iter().map(|at| Measurement::of_gains_db(at.position_m, &at.gains_db())).collect()
    }

    fn gain_db(&self, user: usize, position_m: Point) -> f64 {
        20.0 * self.truth.channel(&self.truth.users[user].paths, position_m).norm().log10()
    }

    fn under_peak_db(&self, user: usize, position_m: Point) -> f64 {
        let along = |index: i32| f64::from(index - 20) / 20.0 * self.truth.wavelength_m;
        let grid_m = (0..41 * 41).map(|index| Point::new(along(index / 41), along(index % 41), 0.0));
        grid_m.map(|at_m| self.gain_db(user, at_m)).fold(f64::MIN, f64::max) - self.gain_db(user, position_m)
    }

    fn search(&mut self, points: usize, refinements: usize) -> (Survey, Vec<Point>) {
        let mut survey = self.start(points, refinements).reading(Reads::GainDb);
        let positions_m = finish(&mut survey, |positions_m| self.read(positions_m));
        (survey, positions_m)
    }
}

fn true_rate(radio: &Radio, served: &Served) -> f64 {
    (1.0 + served.power_w * 10f64.powf(radio.gain_db(served.user, served.position_m) / 10.0) / radio.truth.noise_w)
        .log2()
}

#[test]
fn each_user_ends_near_its_own_peak_with_the_power_of_its_last_reading_and_no_combiner() {
    let mut radio = radio(8, 1, 0);
    let (survey, positions_m) = radio.search(30, 10);
    let loss_db = (0..8).map(|user| radio.under_peak_db(user, positions_m[user])).sum::<f64>() / 8.0;
    assert!(loss_db < 0.3, "{loss_db}");
    assert_eq!(survey.warnings(), [NO_INTERFERENCE]);
    let solution = survey.conclude(&positions_m, &Settings::default()).unwrap();
    assert_eq!(solution.served.len(), 8);
    for (served, fit) in solution.served.iter().zip(survey.fits()) {
        let last = survey.measurements(served.user).last().unwrap();
        assert!(last.position_m == served.position_m && served.combiner.is_empty());
        assert!((served.power_w * last.h.norm_squared() / radio.truth.noise_w - 7.0).abs() < 1e-4);
        assert_eq!(fit.gain_db, Some(last.total_gain_db()));
        assert_eq!(fit.origin_gain_db, Some(survey.measurements(served.user)[0].total_gain_db()));
    }
}

#[test]
fn every_limit_is_kept_and_the_survey_ends_where_it_last_read() {
    for (points, refinements) in [(1, 0), (2, 0), (1, 6), (12, 0), (3, 2), (200, 40)] {
        let mut radio = radio(2, 3, 1);
        radio.truth.users[1].region_m = Region::point(Point::x() * 0.001);
        let (mut survey, mut stages) = (radio.start(points, refinements).reading(Reads::GainDb), Vec::new());
        let end_m = loop {
            match survey.next_step(&mut solver(), &NEVER).unwrap() {
                Step::Finish { positions_m } => break positions_m,
                Step::Measure { stage, positions_m } => {
                    assert!(
                        radio.truth.users.iter().zip(&positions_m).all(|(user, &at)| user.region_m.clamp(at) == at)
                    );
                    stages.push(stage);
                    survey.record(radio.read(&positions_m)).unwrap();
                }
            }
        };
        let refined = stages.iter().filter(|&&stage| stage == Stage::Refining).count();
        assert!(refined <= refinements && stages.len() - refined <= points.min(70), "{stages:?}");
        assert_eq!(end_m[0], survey.measurements(0).last().unwrap().position_m);
        assert_eq!(survey.conclude(&end_m, &Settings::default()).unwrap().served.len(), 2);
        assert!(points < 200 || survey.has_converged());
    }
}

#[test]
fn a_survey_that_was_not_told_recognises_power_readings() {
    for (antennas, has_phase) in [(1, true), (1, false), (4, false)] {
        let mut radio = Radio { has_clock: false, ..radio(1, antennas, 2) };
        let mut survey = radio.start(40, 12);
        let positions_m = finish(&mut survey, |at_m| if has_phase { radio.measure(at_m) } else { radio.read(at_m) });
        assert_eq!((survey.reads(), survey.warnings()), (Reads::GainDb, vec![Warning::PowerOnly.to_string()]));
        assert!(radio.under_peak_db(0, positions_m[0]) < 0.5);
    }
    let (survey, _) = radio(1, 1, 2).survey(40, 12);
    assert_eq!(survey.reads(), Reads::Channel);
}

#[test]
fn neither_a_passer_by_nor_a_lasting_fall_leaves_a_rate_that_is_not_true() {
    for (from, factors) in [(9, [3.0, 0.3, 1.0]), (18, [2.0, 4.0, 1.0]), (24, [0.5; 3])] {
        let (mut radio, mut step) = (radio(1, 1, 3), 0_usize);
        let mut survey = radio.start(48, 24).reading(Reads::GainDb);
        let positions_m = finish(&mut survey, |at_m| {
            step += 1;
            let factor = step.checked_sub(from).map_or(1.0, |since| factors[since.min(2)]);
            radio.read(at_m).into_iter().map(|at| Measurement { h: at.h.scale(factor), ..at }).collect()
        });
        let served = &survey.conclude(&positions_m, &Settings::default()).unwrap().served[0];
        let rate = true_rate(&radio, &Served { power_w: served.power_w * factors[2] * factors[2], ..served.clone() });
        assert!((rate - 3.0).abs() < 0.15, "{from}: {rate}");
    }
}

#[test]
fn earlier_readings_that_hold_spare_the_search() {
    let mut radio = radio(1, 1, 4);
    let (first, _) = radio.search(48, 24);
    let mut second = radio.start(48, 24).reading(Reads::GainDb);
    second.recall(vec![first.measurements(0).to_vec()]).unwrap();
    let positions_m = finish(&mut second, |positions_m| radio.read(positions_m));
    assert!(second.steps() < first.steps() / 2 && radio.under_peak_db(0, positions_m[0]) < 0.3, "{}", second.steps());
}

#[test]
fn tracking_stays_through_a_passer_by_and_asks_for_a_search_after_a_lasting_fall() {
    let mut radio = radio(2, 1, 5);
    let (survey, positions_m) = radio.search(16, 4);
    let (mut tracking, demands) = (survey.tracking(), survey.model());
    let mut refresh = |change_db: f64| {
        let mut readings: Vec<_> = radio.read(&positions_m).into_iter().enumerate().collect();
        readings[1].1.h.scale_mut(10f64.powf(change_db / 20.0));
        let refreshed = tracking.follow(&readings, &demands, &mut solver(), &NEVER).unwrap();
        let served = solver().solve_with(&refreshed.problem, SolveOptions::new()).unwrap().served;
        assert_eq!(served[1].position_m, positions_m[1]);
        assert!((served[1].power_w * readings[1].1.h.norm_squared() / demands.noise_w - 7.0).abs() < 1e-4);
        (refreshed.disturbed, refreshed.misfits)
    };
    let (calm, disturbed, fallen) = ((vec![], vec![]), (vec![1], vec![]), (vec![], vec![1]));
    assert_eq!([0.0, -1.0, 0.5].map(&mut refresh), [(); 3].map(|()| calm.clone()));
    assert_eq!([-9.0, -4.0, -14.0, -6.0, -11.0].map(&mut refresh), [(); 5].map(|()| disturbed.clone()));
    assert_eq!(refresh(0.0), calm);
    assert_eq!([-5.0; 5].map(&mut refresh)[2..], [disturbed, fallen.clone(), fallen]);
    assert_eq!(refresh(0.0), calm);
}

#[test]
fn a_user_that_is_kept_keeps_its_reading_and_is_followed_with_the_new_one() {
    let mut radio = radio(2, 1, 6);
    let (first, first_m) = radio.search(10, 2);
    radio.truth.users.truncate(1);
    let (cell, kept) = (first.problem(), first.model().users.split_off(1));
    let mut second = radio.start(10, 2).reading(Reads::GainDb).keeping(kept).posed_as(&cell);
    let second_m = finish(&mut second, |positions_m| radio.read(positions_m));
    let power_w = |survey: &Survey, at_m| survey.conclude(at_m, &Settings::default()).unwrap().served[1].power_w;
    assert!((power_w(&second, &second_m) / power_w(&first, &first_m) - 1.0).abs() < 1e-6);
    let followed = first.tracking().merged(&second.tracking());
    assert_eq!(
        followed.scene().users.iter().map(|user| user.region_m.min).collect::<Vec<_>>(),
        [second_m[0], first_m[1]]
    );
}
