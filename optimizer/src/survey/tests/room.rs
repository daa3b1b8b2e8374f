//! Surveys of a room that does not follow the model, and in which people walk.

use super::*;

pub const ORIGIN: [Point; 3] = [Point::new(0.0, 0.0, 0.0); 3];

pub fn start(room: &Room) -> Survey {
    Survey::new(room.truth(&ORIGIN), Vec::new(), StepLimits::default(), Vec::new())
}

pub fn needed_dbm(scene: &Scene, positions_m: &[Point]) -> f64 {
    dbm_from_watts(evaluate(scene, positions_m, &Settings::default()).unwrap().total_power_w())
}

/// The rates that the served users get on `truth`.
pub fn true_rates(truth: &Scene, solution: &Solution) -> Vec<f64> {
    let rate = |own: &Served| {
        let received = |other: &Served| {
            let h = truth.channel(&truth.users[other.user].paths, other.position_m);
            own.combiner.iter().zip(&h).map(|(w, h)| w.conj() * h).sum::<Complex64>().norm_sqr() * other.power_w
        };
        let all = truth.noise_w + solution.served.iter().map(received).sum::<f64>();
        (all / (all - received(own))).log2()
    };
    solution.served.iter().map(rate).collect()
}

pub fn assert_true_rates(survey: &Survey, room: &Room, positions_m: &[Point]) {
    let rates = true_rates(&room.truth(positions_m), &survey.conclude(positions_m, &Settings::default()).unwrap());
    assert!(rates.len() == 3 && rates.iter().all(|rate| (rate - 3.0).abs() < 0.25), "{rates:?}");
}

#[test]
fn a_still_room_gives_no_warning_and_converges() {
    for seed in 0..4 {
        let mut room = Room::new(3, 4, seed);
        let mut survey = start(&room);
        let positions_m = finish(&mut survey, |at_m| room.measure(at_m));
        assert_eq!(survey.warnings(), [""; 0]);
        assert!(survey.fits().iter().all(|fit| fit.warnings.is_empty()) && survey.has_converged());
        assert_true_rates(&survey, &room, &positions_m);
    }
}

#[test]
fn a_passer_by_at_any_stage_spoils_nothing() {
    let survey_with = |walk_at: usize| {
        let (mut room, mut step) = (Room::new(3, 4, 1), 0);
        let mut survey = start(&room);
        let positions_m = finish(&mut survey, |at_m| {
            if step == walk_at {
                room.walk_through();
            }
            step += 1;
            room.measure(at_m)
        });
        (needed_dbm(&room.truth(&positions_m), &positions_m), survey, room, positions_m)
    };
    let (still_dbm, still, ..) = survey_with(usize::MAX);
    let last = still.steps() - 1;
    for walk_at in [0, 5, 12, last - 2, last - 1, last] {
        let (needs_dbm, survey, room, positions_m) = survey_with(walk_at);
        assert!(needs_dbm < still_dbm + 0.6, "{walk_at}: {needs_dbm} for {still_dbm}");
        assert_true_rates(&survey, &room, &positions_m);
        assert!(survey.warnings().iter().all(|warning| warning.contains("disturbed")), "{:?}", survey.warnings());

        let mut measured = room.truth(&ORIGIN);
        measured.users.iter_mut().zip(survey.at_origin()).for_each(|(user, paths)| user.paths = paths.unwrap());
        let off_db = needed_dbm(&measured, &ORIGIN) - needed_dbm(&room.truth(&ORIGIN), &ORIGIN);
        assert!(off_db.abs() < 1.0, "{walk_at}: {off_db}");
    }
}

#[test]
fn a_blocked_user_is_unserved_and_no_fault_of_the_rig() {
    let mut room = Room::new(3, 4, 2);
    room.blocked = vec![1];
    let mut survey = start(&room);
    let positions_m = finish(&mut survey, |at_m| room.measure(at_m));
    let solution = survey.conclude(&positions_m, &Settings::default()).unwrap();
    assert_eq!(Vec::from_iter(solution.served.iter().map(|served| served.user)), [0, 2]);
    assert_eq!(survey.warnings(), [""; 0]);
}
