//! How much searching a fit takes, counted in its rounds: each scans all directions for one more wave.

use std::sync::atomic::Ordering;

use super::super::fitted_user::FittedUser;
use super::super::input::progress::Watch;
use super::*;

fn counted(sounding: &Sounding, earlier: Option<&Estimate>) -> (Estimate, u64) {
    let progress = FitProgress::default();
    let watch = Watch::new(&NEVER, &progress);
    (FittedUser::new(sounding, earlier, &watch).unwrap().finish(), watch.rounds())
}

fn rich(paths: usize, seed: u64) -> Radio {
    Radio::new(Scenario { users: 1, paths, aoas: 2 * paths, ..Scenario::PAPER }, seed)
}

#[test]
fn a_rich_channel_with_a_clock_is_searched_once() {
    for (paths, most_db) in [(30, -35.0), (60, -11.0)] {
        let mut radio = rich(paths, 1).wide(32);
        let (found, rounds) = counted(&radio.sound(0, 48), None);
        let error_db = radio.error_db(0, &found.paths);
        assert!(found.phase_reference.is_shared() && error_db < most_db && rounds < 50, "{error_db} in {rounds}");
    }
}

#[test]
fn a_phase_that_wanders_is_found_in_a_rich_channel() {
    let mut radio = rich(20, 2);
    let (mut sounding, mut phase) = (radio.sound(0, 48), 0.0);
    for at in &mut sounding.measurements {
        phase += 0.15 * radio.rng.sample::<f64, _>(StandardNormal);
        at.h *= Complex64::cis(phase);
    }
    let found = estimate(&sounding, &NEVER).unwrap();
    radio.assert_within(0, &found, -28.0);
    assert_eq!(found.phase_reference, PhaseReference::PerMeasurement);
}

#[test]
fn a_fit_that_begins_at_the_last_is_as_good_with_less_searching() {
    use PhaseReference::*;
    for (paths, subcarriers, reference) in [(20, 16, Shared), (5, 0, PerMeasurement), (5, 16, PerMeasurement)] {
        let mut radio = Radio { reference, ..rich(paths, 3).wide(subcarriers) };
        let all = radio.sound(0, 32);
        let earlier = counted(&Sounding { measurements: all.measurements[..29].to_vec(), ..all.clone() }, None).0;
        let ((anew, all_rounds), (resumed, rounds)) = (counted(&all, None), counted(&all, Some(&earlier)));
        radio.assert_within(0, &resumed, radio.error_db(0, &anew.paths) + 1.5);
        assert_eq!(resumed.phase_reference, reference);
        assert!(rounds <= 6 && rounds < all_rounds, "{rounds} against {all_rounds} for {paths} paths");
    }
}

#[test]
fn a_last_fit_that_no_longer_holds_misleads_nothing() {
    for reference in [PhaseReference::Shared, PhaseReference::PerMeasurement] {
        let earlier = counted(&Radio { reference, ..Radio::lone(4) }.sound(0, 24), None).0;
        let mut radio = Radio::lone(5);
        let found = counted(&radio.sound(0, 25), Some(&earlier)).0;
        radio.assert_within(0, &found, -30.0);
    }
}

#[test]
fn what_no_search_can_fit_is_given_up_with_its_cause() {
    let in_wide_box = |paths: usize, reference| {
        let scenario = Scenario { users: 1, paths, aoas: 2 * paths, region_wavelengths: 16.0, ..Scenario::PAPER };
        let (found, rounds) = counted(&Radio { reference, ..Radio::new(scenario, 6) }.sound(0, 48), None);
        assert!(rounds <= 12, "{rounds}");
        found.warnings
    };
    let (no_clock, many_paths) =
        (in_wide_box(6, PhaseReference::PerMeasurement), in_wide_box(300, PhaseReference::Shared));
    assert!(matches!(no_clock[..], [Warning::TooWideToSearch { .. }, Warning::PoorFit { .. }]), "{no_clock:?}");
    assert!(matches!(many_paths[..], [Warning::TooSparse { .. }, Warning::PoorFit { .. }]), "{many_paths:?}");
    assert!(no_clock[0].to_string().starts_with("the positions span 16 wavelengths"));
    assert!(!in_wide_box(3, PhaseReference::Shared).iter().any(|warning| matches!(warning, Warning::PoorFit { .. })));
}

#[test]
fn progress_rises_to_the_end_and_counts_users_that_fail() {
    let mut soundings = Radio::new(Scenario { users: 3, ..Scenario::PAPER }, 7).sound_all(16);
    soundings[1].measurements.clear();
    let (progress, has_ended) = (FitProgress::default(), AtomicBool::new(false));
    assert!(!progress.is_running() && progress.share() == 0.0);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            estimate_all_watched(&soundings, &NEVER, &progress);
            has_ended.store(true, Ordering::Release);
        });
        let mut last = 0.0;
        while !has_ended.load(Ordering::Acquire) {
            assert!(std::mem::replace(&mut last, progress.share()) <= last);
            std::thread::yield_now();
        }
    });
    assert_eq!((progress.share(), progress.users(), progress.is_running()), (1.0, (3, 3), false));

    progress.begin(2);
    Watch::new(&NEVER, &progress).count_round();
    assert!(progress.is_running() && progress.share() > 0.0 && progress.share() < 0.5);
}
