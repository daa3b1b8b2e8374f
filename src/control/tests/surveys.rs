//! A survey, each way in which it can end, and the refreshes after it.

use optimizer::channel::Scene;

use super::*;
use crate::message::{StandingUser, pairs};

fn truth(seed: u64) -> Scene {
    Scenario { users: 3, n1: 2, n2: 2, paths: 2, ..Scenario::default() }.seeded(seed)
}

fn survey(seq: u64, points: usize) -> Value {
    let users = ["ue1", "ue2", "ue3"].map(|id| json!({"id": id, "rate_bps_hz": 1}));
    json!({"type": "survey", "seq": seq, "wavelength_m": 0.01, "noise_dbm": -80, "points": points, "users": users})
}

fn measurement<'a>(scene: &Scene, standing: impl Iterator<Item = (&'a String, [f64; 3])>) -> Value {
    let entry = |(id, position_m): (&String, [f64; 3])| {
        let user = scene.users.iter().find(|user| user.id == *id).unwrap();
        json!({"id": id, "h": pairs(&scene.channel(&user.paths, position_m.into()))})
    };
    json!({"type": "measurement", "users": standing.map(entry).collect::<Vec<_>>()})
}

impl Bench {
    /// A bench whose survey 1 waits for the answer to its second step, and that answer.
    fn measuring() -> (Bench, Value) {
        let mut bench = Bench::ready();
        bench.send(survey(1, 4));
        let first = bench.next_answer().unwrap();
        bench.send(first);
        let second = bench.next_answer().unwrap();
        (bench, second)
    }

    fn surveyed(points: usize) -> Bench {
        let mut bench = Bench::ready();
        bench.send(survey(1, points));
        bench.finish_survey();
        assert_eq!(bench.heard(), "settled 1");
        bench
    }

    /// Lets the slides arrive, and gives the answer to the `measure` that follows, if one does.
    fn next_answer(&mut self) -> Option<Value> {
        self.arrive();
        let reply = self.replies.pop_if(|reply| matches!(reply.body, Body::Measure { .. }))?;
        let Body::Measure { step, users, .. } = reply.body else { return None };
        let mut answer = measurement(&truth(1), users.iter().map(|StandingUser { id, position_m }| (id, *position_m)));
        answer["step"] = step.into();
        Some(answer)
    }

    fn finish_survey(&mut self) {
        while let Some(answer) = self.next_answer() {
            self.send(answer);
        }
    }

    fn refresh(&mut self, seq: u64, scene: &Scene) {
        let slides = &self.control.testbed.slides;
        let mut message =
            measurement(scene, slides.iter().map(|slide| (&slide.user, slide.position_m().unwrap_or_default().into())));
        message["seq"] = seq.into();
        self.send(message);
    }

    fn kept_steps(&self) -> Vec<Option<usize>> {
        let step = |event: &Event| if let Event::Measured(measured) = event { Some(measured.step) } else { None };
        self.events.iter().filter_map(step).collect()
    }
}

#[test]
fn a_measurement_is_asked_for_only_when_the_last_slide_has_been_read_back() {
    let mut bench = Bench::ready();
    bench.send(survey(1, 4));
    bench.compute();
    bench.report(0, State::Ready, Some([1.0, 2.0, 3.0]));
    bench.report(1, State::Ready, Some([0.0; 3]));
    assert_eq!(bench.heard(), "");
    bench.report(2, State::Ready, Some([0.0; 3]));
    let Body::Measure { step: 0, users, .. } = &bench.replies[0].body else { panic!("{:?}", bench.replies) };
    assert_eq!(users[0].position_m, [0.001, 0.002, 0.003]);
}

#[test]
fn a_survey_settles_where_it_has_measured_and_keeps_every_step() {
    let bench = Bench::surveyed(12);
    let steps = bench.settled().iterations;
    assert_eq!(bench.kept_steps(), (0..steps).map(Some).collect::<Vec<_>>());
    for (index, served) in bench.settled().users.iter().enumerate() {
        let was_there = |event: &Event| matches!(event, Event::Measured(step) if step.measurements[index].1.position_m == Point::from(served.position_m));
        assert!(bench.events.iter().any(was_there) && served.error_db.unwrap() < -20.0, "{served:?}");
    }
    assert!(bench.job.is_none() && bench.orders == [None; 3] && bench.allows_unasked_homing);
}

#[test]
fn a_wrong_answer_is_refused_and_the_step_stays_open() {
    let (mut bench, answer) = Bench::measuring();
    let spoil: [fn(&mut Value); 7] = [
        |answer| answer["step"] = 0.into(),
        |answer| answer["step"] = 2.into(),
        |answer| drop(answer.as_object_mut().unwrap().remove("step")),
        |answer| drop(answer["users"].as_array_mut().unwrap().pop()),
        |answer| (0..3).for_each(|user| drop(answer["users"][user]["h"].as_array_mut().unwrap().pop())),
        |answer| (0..3).for_each(|user| answer["users"][user]["positions_m"] = json!([[1, 0, 0]])),
        |answer| answer["wavelength_m"] = 0.1.into(),
    ];
    for spoil in spoil {
        let mut wrong = answer.clone();
        spoil(&mut wrong);
        bench.send(wrong);
        assert_eq!(bench.heard(), "invalid null");
    }
    bench.client = 1;
    bench.send(answer.clone());
    bench.client = 0;
    bench.send(answer.clone());
    bench.send(answer);
    assert_eq!((bench.heard().as_str(), bench.kept_steps()), ("invalid null, invalid null", vec![Some(0), Some(1)]));
    bench.finish_survey();
    assert_eq!(bench.heard(), "settled 1");
}

#[test]
fn a_wrong_answer_with_the_surveys_own_seq_is_its_one_final_reply() {
    let (mut bench, mut answer) = Bench::measuring();
    (answer["seq"], answer["step"]) = (1.into(), 7.into());
    bench.send(answer);
    assert_eq!((bench.heard().as_str(), bench.control.deadline()), ("invalid 1", None));
}

#[test]
fn each_ending_gives_one_final_reply_and_keeps_a_late_answer_only_if_nothing_has_moved() {
    type Ending = fn(&mut Bench);
    let endings: [(Ending, &str, usize); 7] = [
        (|bench| bench.send(json!({"type": "stop", "seq": 2})), "stopped 1, stopped 2", 2),
        (|bench| bench.send(fri(2)), "superseded 1", 2),
        (|bench| bench.send(json!({"type": "home", "seq": 2, "user": "ue1"})), "superseded 1", 1),
        (|bench| bench.report(1, State::Limit, None), "slide_fault 1", 1),
        (|bench| bench.report(1, State::Ready, Some([0.123; 3])), "slide_fault 1", 1),
        (|bench| bench.input(Input::ClientLeft(0)), "unanswered 1", 1),
        (
            |bench| {
                bench.now = bench.control.deadline().unwrap();
                bench.input(Input::Tick);
            },
            "unanswered 1",
            2,
        ),
    ];
    for (end, replies, kept) in endings {
        let (mut bench, answer) = Bench::measuring();
        end(&mut bench);
        assert_eq!(bench.heard(), replies);
        bench.send(answer);
        assert_eq!((bench.heard().as_str(), bench.kept_steps().len()), ("invalid null", kept), "{replies}");
        assert!(bench.control.measuring_client().is_none());
    }
}

#[test]
fn a_survey_that_is_broken_off_halts_its_moves_and_does_not_go_back_to_the_last_plan() {
    let mut bench = Bench::ready();
    bench.send(fri(1));
    bench.compute();
    bench.send(survey(2, 4));
    (0..3).for_each(|slide| bench.report(slide, State::Ready, Some([1.0; 3])));
    bench.compute();
    assert!(bench.target_mm(0).is_some());
    bench.input(Input::ClientLeft(0));
    assert!((0..3).all(|slide| bench.target_mm(slide).is_none()));
    (0..3).for_each(|slide| bench.report(slide, State::Ready, Some([2.0; 3])));
    assert_eq!((bench.heard().as_str(), bench.job.is_none()), ("plan 1, superseded 1, unanswered 2", true));
}

#[test]
fn a_held_slide_is_measured_where_it_stands_and_a_lost_one_is_left_out() {
    let mut bench = Bench::ready();
    bench.send(json!({"type": "move", "seq": 1, "user": "ue1", "position_m": [0.001, 0, 0]}));
    bench.report(1, State::Limit, None);
    bench.send(survey(2, 12));
    bench.arrive();
    bench.finish_survey();
    bench.refresh(3, &truth(1));
    bench.arrive();
    let settled = bench
        .replies
        .iter()
        .filter_map(|reply| if let Body::Settled(settled) = &reply.body { Some(settled) } else { None });
    for settled in settled {
        assert_eq!((settled.users[0].position_m, settled.users.len()), ([0.001, 0.0, 0.0], 2));
        assert!(settled.unserved[0].id == "ue2" && settled.unserved[0].reason.contains("limit"), "{settled:?}");
    }
    assert_eq!(bench.heard(), "moved 1, settled 2, plan 3, settled 3");
}

#[test]
fn a_user_is_not_served_from_where_its_channel_is_unknown() {
    let mut bench = Bench::surveyed(1);
    assert_eq!(bench.settled().misfits, ["ue1", "ue2", "ue3"]);
    bench.send(json!({"type": "move", "seq": 2, "user": "ue1", "position_m": [0.009, 0.009, 0]}));
    bench.send(json!({"type": "fri", "seq": 3, "remove": "ue3"}));
    bench.arrive();
    assert!(bench.settled().unserved[0].reason.contains("not been measured"), "{:?}", bench.settled());
}

#[test]
fn a_refresh_is_answered_as_an_fri_and_says_when_the_model_no_longer_fits() {
    let mut bench = Bench::ready();
    bench.refresh(9, &truth(1));
    assert_eq!(bench.heard(), "invalid 9");

    let mut bench = Bench::surveyed(12);
    (2..=4).for_each(|seq| bench.refresh(seq, &truth(1)));
    bench.arrive();
    let heard = bench.heard();
    assert!(heard.matches("superseded").count() == 2 && heard.ends_with("plan 4, settled 4"), "{heard}");
    assert!(bench.settled().misfits.is_empty() && bench.kept_steps().ends_with(&[None; 3]));
    let before = bench.settled().clone();
    bench.refresh(5, &truth(2));
    bench.arrive();
    assert_eq!(bench.settled().misfits, ["ue1", "ue2", "ue3"]);
    assert!(bench.settled().warnings[0].contains("survey again"));
    assert_eq!(bench.settled().users[0].position_m, before.users[0].position_m);
}
