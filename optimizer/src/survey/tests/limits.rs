//! What a survey cuts down, and that it says so.

use super::super::budget::{Budget, MAX_VALUES};
use super::*;

#[test]
fn a_limit_that_ends_the_survey_or_is_cut_down_is_no_convergence() {
    assert!(Radio::small(1).survey(48, 12).0.has_converged());
    assert!(!Radio::small(1).survey(8, 2).0.has_converged());
    let survey = Radio::small(1).survey(100_000, 12).0;
    assert!(!survey.has_converged() && survey.warnings()[0].contains("points was cut from 100000"));
}

#[test]
fn large_measurements_get_fewer_steps_and_a_warning_if_those_run_out() {
    for storable in [2, 3, 20, 60] {
        let mut budget = Budget::new(StepLimits::default(), Some(1.0));
        budget.fit_memory(MAX_VALUES / storable, 0);
        assert!(budget.points >= budget.refinements && budget.points + budget.refinements == storable);
        assert!(budget.warnings(true)[0].contains("memory") && budget.warnings(false).is_empty());
    }
}

#[test]
fn a_table_is_searched_whole_unless_it_is_too_large() {
    for (half_m, searched_m) in [(0.035, 0.035), (0.3, 0.05)] {
        let mut radio = Radio::new(Scenario { users: 2, n1: 2, n2: 2, paths: 3, ..Scenario::PAPER }, 2);
        let table =
            |half_m: f64| Region { min: Point::new(-half_m, -half_m, 0.0), max: Point::new(half_m, half_m, 0.0) };
        radio.truth.users.iter_mut().for_each(|user| user.region_m = table(half_m));
        let mut survey = Survey::new(radio.truth.clone(), Vec::new(), StepLimits::default(), Vec::new());
        finish(&mut survey, |at_m| radio.measure(at_m));
        assert!(survey.fits().iter().all(|fit| (fit.searched_m.max - table(searched_m).max).norm() < 1e-9));
        let is_told = survey.warnings().iter().any(|warning| warning.contains("a part of the region of ue1, ue2"));
        assert_eq!((is_told, survey.has_converged()), (half_m > searched_m, half_m == searched_m));
    }
}

#[test]
fn a_model_keeps_to_its_path_limit_and_its_error_counts_the_cut() {
    let mut radio = Radio::new(Scenario { users: 2, paths: 8, ..Scenario::PAPER }, 3);
    let mut survey = radio.start(32, 4).with_path_limit(5);
    finish(&mut survey, |at_m| radio.measure(at_m));
    assert!(survey.warnings()[0].contains("cut to 5 paths") && !survey.has_converged());
    for (model, user) in survey.model().users.iter().zip(&radio.truth.users) {
        let window = Window::new(user.region_m, radio.truth.wavelength_m);
        let (mut missed, mut power) = (0.0, 0.0);
        for at_m in (0..500).map(|number| window.point_m(number)) {
            let h = radio.truth.channel(&user.paths, at_m);
            missed += (radio.truth.channel(&model.paths, at_m) - &h).norm_squared();
            power += h.norm_squared();
        }
        assert_eq!(model.paths.departures.len(), 5);
        assert!((model.paths.model_error_db.unwrap() - 10.0 * (missed / power).log10()).abs() < 0.5);
    }
}
