//! Rounds in which the slides carry the base station's antennas.

use num_complex::Complex64;

use super::*;

/// The last antenna is fixed.
const ORIGINS_M: [[f64; 3]; 4] = [[0.0, 0.0, 0.0], [0.04, 0.0, 0.0], [0.08, 0.0, 0.0], [0.12, 0.0, 0.0]];

fn ready() -> Fixture {
    let slide = |n| {
        format!(
            "[[slide]]\nantenna = {n}\nport = '/dev/slide{n}'\norigin_mm = [-15, -15, -15]\n\
             min_mm = [-10, -10, 0]\nmax_mm = [10, 10, 0]\n"
        )
    };
    let bs = format!("radio.bs = {{ positions_m = {ORIGINS_M:?}, min_spacing_m = 0.005 }}\n");
    let mut fixture = Fixture::of(&(bs + &(0..3).map(slide).collect::<String>()));
    (0..3).for_each(|slide| fixture.report(slide, State::Ready, Some([0.0; 3])));
    fixture
}

fn fixed_users(seq: u64) -> Value {
    let mut message = fri(seq);
    (message["goal"], message["link"], message["bs"]) =
        ("sum-rate".into(), "downlink".into(), json!({"max_power_dbm": 40}));
    for user in message["users"].as_array_mut().unwrap() {
        user["region_m"] = json!({"min": [0, 0, 0], "max": [0, 0, 0]});
        user.as_object_mut().unwrap().remove("rate_bps_hz");
    }
    message
}

/// Checks the last `settled` against the slides' own reports, and its rates against the downlink's definition.
#[track_caller]
fn assert_true(fixture: &Fixture) {
    let (settled, mut scene) = (fixture.settled(), fixture.control.updates.newest.as_ref().unwrap().scene().clone());
    scene.antennas_m = ORIGINS_M.map(Point::from).into();
    for (antenna_m, slide) in scene.antennas_m.iter_mut().zip(&fixture.control.testbed.slides) {
        *antenna_m += Point::from(slide.status.position_mm.unwrap()) / 1e3;
    }
    assert_eq!(settled.array_m().count(), 4);
    assert!(settled.array_m().zip(&scene.antennas_m).all(|(said, truth)| (said - truth).norm() < 1e-9));
    for served in &settled.users {
        let h = scene.channel(&scene.users.iter().find(|user| user.id == served.id).unwrap().paths, Point::zeros());
        let received = |sent: &message::ServedUser| {
            let amplitude: Complex64 =
                h.iter().zip(&sent.precoder).map(|(h, &[re, im])| h * Complex64::new(re, im)).sum();
            amplitude.norm_sqr() * optimizer::channel::watts_from_dbm(sent.power_dbm)
        };
        let others: f64 = settled.users.iter().filter(|other| other.id != served.id).map(received).sum();
        let rate = (1.0 + received(served) / (others + scene.noise_w)).log2();
        assert!((rate - served.rate_bps_hz).abs() < 1e-6, "{} gets {rate}: {settled:?}", served.id);
    }
}

#[test]
fn the_array_settles_where_it_was_read_back_for_users_that_have_no_slide() {
    let mut fixture = ready();
    fixture.send(fixed_users(1));
    fixture.arrive();
    assert_eq!(fixture.heard(), "plan 1, settled 1");
    assert_true(&fixture);
    let settled = fixture.settled();
    assert!(settled.travel_m > 1e-3 && settled.sum_rate_bps_hz > settled.origin_rate_bps_hz.map(|rate| rate + 0.5));
    assert_eq!(fixture.control.overview(fixture.now).sum_rate_bps_hz, settled.sum_rate_bps_hz);
}

#[test]
fn a_held_antenna_voids_the_figures_and_is_solved_around() {
    let mut fixture = ready();
    fixture.send(fixed_users(1));
    fixture.arrive();
    fixture.send(json!({"type": "move", "seq": 2, "user": "bs1", "position_m": [0.002, 0.003, 0]}));
    fixture.arrive();
    assert_eq!(fixture.control.overview(fixture.now).sum_rate_bps_hz, None);
    fixture.send(fixed_users(3));
    fixture.arrive();
    assert_eq!(fixture.heard(), "plan 1, settled 1, moved 2, plan 3, settled 3");
    assert!((fixture.settled().array_m().nth(1).unwrap() - Point::new(0.042, 0.003, 0.0)).norm() < 1e-12);
    assert_true(&fixture);
}

#[test]
fn no_rate_is_given_while_an_antenna_of_the_array_is_lost() {
    let mut fixture = ready();
    fixture.send(fixed_users(1));
    fixture.compute();
    fixture.report(2, State::Disconnected, None);
    fixture.arrive();
    assert!(fixture.replies[1].to_line().contains("antenna bs2"), "{:?}", fixture.replies[1]);
    assert_eq!(fixture.heard(), "plan 1, slide_fault 1");
    fixture.report(2, State::Ready, Some([0.0; 3]));
    fixture.arrive();
    assert_true(&fixture);
}

#[test]
fn a_region_only_narrows_the_travel_and_null_sends_an_antenna_to_its_position() {
    let mut fixture = ready();
    fixture.send(fixed_users(1));
    fixture.arrive();
    let mut narrowed = fixed_users(2);
    narrowed["bs"]["regions_m"] = json!([null, {"min": [0.048, -1, -1], "max": [1, 1, 1]}, null, null]);
    fixture.send(narrowed);
    fixture.arrive();
    let array_m: Vec<Point> = fixture.settled().array_m().collect();
    assert_eq!([array_m[0], array_m[2]], [ORIGINS_M[0], ORIGINS_M[2]].map(Point::from));
    assert!((0.048 - 1e-9..0.05 + 1e-9).contains(&array_m[1].x));
}

#[test]
fn what_the_slides_cannot_do_safely_is_refused_before_anything_moves() {
    type Spoil = fn(&mut Value);
    let spoils: [(Spoil, &str); 5] = [
        (|fri| fri["bs"]["min_spacing_m"] = 0.018.into(), "could come within 15.000 mm"),
        (|fri| fri["bs"]["positions_m"] = json!([[0, 0, 0], [0.04, 0, 0], [0.06, 0, 0], [0.12, 0, 0]]), "bs1 and bs2"),
        (
            |fri| fri["bs"]["regions_m"] = json!([null, null, null, {"min": [0.12, 0, 0], "max": [0.13, 0, 0]}]),
            "antenna = 3",
        ),
        (|fri| fri["users"][1]["region_m"]["max"][0] = 0.01.into(), "users[1].id"),
        (|fri| fri["users"][0]["id"] = "bs0".into(), "base-station antenna"),
    ];
    for (spoil, words) in spoils {
        let (mut fixture, mut message) = (ready(), fixed_users(1));
        spoil(&mut message);
        fixture.send(message);
        assert!(fixture.replies[0].to_line().contains(words), "{:?} lacks {words:?}", fixture.replies[0]);
        assert!(fixture.heard() == "invalid 1" && fixture.job.is_none() && fixture.orders == [None; 3]);
    }
}

#[test]
fn a_user_that_is_switched_off_does_not_fail_all_or_nothing() {
    let (mut fixture, mut message) = (ready(), fixed_users(1));
    fixture.reconfigure(|config| config.solver.admission = optimizer::solver::Admission::AllOrNothing);
    message["users"][2]["prm"]["diag"] = json!(vec![[1e-9, 0.0]; 6]);
    fixture.send(message);
    fixture.arrive();
    assert_eq!(fixture.heard(), "plan 1, settled 1");
    assert!(matches!(&fixture.settled().unserved[..], [only] if only.id == "ue3" && only.is_switched_off()));
}

#[test]
fn channels_with_no_geometry_hold_only_where_the_array_was_measured() {
    let (mut fixture, mut message) = (ready(), fixed_users(1));
    fixture.report(0, State::Ready, Some([3.0, 0.0, 0.0]));
    for (index, user) in message["users"].as_array_mut().unwrap().iter_mut().enumerate() {
        let rows: Vec<_> = (0..4).map(|antenna| [[if antenna == index { 1e-5 } else { 1e-6 }, 0.0]]).collect();
        *user = json!({"id": user["id"], "region_m": user["region_m"], "aod": [[0, 0]], "prm": {"elements": rows}});
    }
    fixture.send(message.clone());
    fixture.arrive();
    assert!(fixture.settled().array_m().eq(ORIGINS_M.map(Point::from)));
    fixture.send(json!({"type": "move", "seq": 2, "user": "bs1", "position_m": [0.002, 0, 0]}));
    fixture.arrive();
    fixture.send(message);
    assert_eq!(fixture.heard(), "plan 1, settled 1, moved 2, slide_fault 1");
}
