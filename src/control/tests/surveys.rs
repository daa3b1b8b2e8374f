//! A survey, each way in which it can end, and the refreshes after it.

use message::{StandingUser, pairs};
use optimizer::channel::Scene;

use super::*;

pub fn truth(seed: u64) -> Scene {
    Scenario { users: 3, n1: 2, n2: 2, paths: 2, ..Scenario::default() }.seeded(seed)
}

pub fn survey(seq: u64, points: usize) -> Value {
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

impl Fixture {
    /// A fixture whose survey 1 waits for the answer to its second step, and that answer.
    fn measuring() -> (Fixture, Value) {
        let mut fixture = Fixture::ready();
        fixture.send(survey(1, 4));
        let first = fixture.next_answer().unwrap();
        fixture.send(first);
        let second = fixture.next_answer().unwrap();
        (fixture, second)
    }

    fn surveyed(points: usize) -> Fixture {
        let mut fixture = Fixture::ready();
        fixture.send(survey(1, points));
        fixture.finish_survey();
        assert_eq!(fixture.heard(), "settled 1");
        fixture
    }

    /// Lets the slides arrive, and gives the answer to the `measure` that follows, if one does.
    pub fn next_answer(&mut self) -> Option<Value> {
        self.arrive();
        let reply = self.replies.pop_if(|reply| matches!(reply.body, Body::Measure { .. }))?;
        let Body::Measure { step, users, .. } = reply.body else { return None };
        let mut answer = measurement(&truth(1), users.iter().map(|StandingUser { id, position_m }| (id, *position_m)));
        answer["step"] = step.into();
        Some(answer)
    }

    pub fn finish_survey(&mut self) {
        while let Some(answer) = self.next_answer() {
            self.send(answer);
        }
    }

    pub fn measured_here(&self, scene: &Scene) -> Value {
        let slides = &self.control.testbed.slides;
        measurement(scene, slides.iter().map(|slide| (&slide.user, slide.position_m().unwrap_or_default().into())))
    }

    pub fn refresh(&mut self, seq: u64, scene: &Scene) {
        let mut message = self.measured_here(scene);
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
    let mut fixture = Fixture::ready();
    fixture.send(survey(1, 4));
    fixture.compute();
    fixture.report(0, State::Ready, Some([1.0, 2.0, 3.0]));
    fixture.report(1, State::Ready, Some([0.0; 3]));
    assert_eq!(fixture.heard(), "");
    fixture.report(2, State::Ready, Some([0.0; 3]));
    let Body::Measure { step: 0, users, .. } = &fixture.replies[0].body else { panic!("{:?}", fixture.replies) };
    assert_eq!(users[0].position_m, [0.001, 0.002, 0.003]);
}

#[test]
fn a_survey_settles_where_it_has_measured_and_keeps_every_step() {
    let fixture = Fixture::surveyed(12);
    let steps = fixture.settled().iterations;
    assert_eq!(fixture.kept_steps(), (0..steps).map(Some).collect::<Vec<_>>());
    for (index, served) in fixture.settled().users.iter().enumerate() {
        let was_there = |event: &Event| matches!(event, Event::Measured(step) if step.measurements[index].1.position_m == Point::from(served.position_m));
        assert!(fixture.events.iter().any(was_there) && served.error_db.unwrap() < -20.0, "{served:?}");
    }
    assert!(fixture.job.is_none() && fixture.orders == [None; 3] && fixture.allows_unasked_homing);
}

#[test]
fn a_wrong_answer_is_refused_and_the_step_stays_open() {
    let (mut fixture, answer) = Fixture::measuring();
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
        fixture.send(wrong);
        assert_eq!(fixture.heard(), "invalid null");
    }
    fixture.client = 1;
    fixture.send(answer.clone());
    fixture.client = 0;
    fixture.send(answer.clone());
    fixture.send(answer);
    assert_eq!(
        (fixture.heard().as_str(), fixture.kept_steps()),
        ("invalid null, invalid null", vec![Some(0), Some(1)])
    );
    fixture.finish_survey();
    assert_eq!(fixture.heard(), "settled 1");
}

#[test]
fn a_wrong_answer_with_the_surveys_own_seq_is_its_one_final_reply() {
    let (mut fixture, mut answer) = Fixture::measuring();
    (answer["seq"], answer["step"]) = (1.into(), 7.into());
    fixture.send(answer);
    assert_eq!((fixture.heard().as_str(), fixture.control.deadline()), ("invalid 1", None));
}

#[test]
fn each_ending_gives_one_final_reply_and_keeps_a_late_answer_only_if_nothing_has_moved() {
    type BreakOff = fn(&mut Fixture);
    let endings: [(BreakOff, &str, usize); 7] = [
        (|fixture| fixture.send(json!({"type": "stop", "seq": 2})), "stopped 1, stopped 2", 2),
        (|fixture| fixture.send(fri(2)), "superseded 1", 2),
        (|fixture| fixture.send(json!({"type": "home", "seq": 2, "user": "ue1"})), "superseded 1", 1),
        (|fixture| fixture.report(1, State::Limit, None), "slide_fault 1", 1),
        (|fixture| fixture.report(1, State::Ready, Some([0.123; 3])), "slide_fault 1", 1),
        (|fixture| fixture.input(Input::ClientLeft(0)), "unanswered 1", 1),
        (
            |fixture| {
                fixture.now = fixture.control.deadline().unwrap();
                fixture.input(Input::Tick);
            },
            "unanswered 1",
            2,
        ),
    ];
    for (end, replies, kept) in endings {
        let (mut fixture, answer) = Fixture::measuring();
        end(&mut fixture);
        assert_eq!(fixture.heard(), replies);
        fixture.send(answer);
        assert_eq!((fixture.heard().as_str(), fixture.kept_steps().len()), ("invalid null", kept), "{replies}");
        assert!(fixture.control.measuring_client().is_none());
    }
}

#[test]
fn a_survey_that_is_broken_off_halts_its_moves_and_goes_back_to_the_last_plan_only_on_resume() {
    let mut fixture = Fixture::ready();
    fixture.send(fri(1));
    fixture.compute();
    fixture.send(survey(2, 4));
    (0..3).for_each(|slide| fixture.report(slide, State::Ready, Some([1.0; 3])));
    fixture.compute();
    assert!(fixture.target_mm(0).is_some());
    fixture.input(Input::ClientLeft(0));
    assert!((0..3).all(|slide| fixture.target_mm(slide).is_none()));
    (0..3).for_each(|slide| fixture.report(slide, State::Ready, Some([2.0; 3])));
    assert_eq!((fixture.heard().as_str(), fixture.job.is_none()), ("plan 1, superseded 1, unanswered 2", true));
    fixture.send(json!({"type": "resume"}));
    fixture.arrive();
    assert!(matches!(fixture.events.last(), Some(Event::Settled { update: Update { seq: Some(1), .. }, .. })));
    assert!(fixture.settled().users.iter().all(|user| user.position_m != [0.002; 3]));
}

#[test]
fn a_held_slide_is_measured_where_it_stands_and_a_lost_one_is_left_out() {
    let mut fixture = Fixture::ready();
    fixture.send(json!({"type": "move", "seq": 1, "user": "ue1", "position_m": [0.001, 0, 0]}));
    fixture.report(1, State::Limit, None);
    fixture.send(survey(2, 12));
    fixture.arrive();
    fixture.finish_survey();
    fixture.refresh(3, &truth(1));
    fixture.arrive();
    let settled = fixture
        .replies
        .iter()
        .filter_map(|reply| if let Body::Settled(settled) = &reply.body { Some(settled) } else { None });
    for settled in settled {
        assert_eq!((settled.users[0].position_m, settled.users.len()), ([0.001, 0.0, 0.0], 2));
        assert!(settled.unserved[0].id == "ue2" && settled.unserved[0].reason.contains("limit"), "{settled:?}");
    }
    assert_eq!(fixture.heard(), "moved 1, settled 2, plan 3, settled 3");
}

#[test]
fn a_user_is_not_served_from_where_its_channel_is_unknown() {
    let mut fixture = Fixture::surveyed(1);
    assert_eq!(fixture.settled().misfits, ["ue1", "ue2", "ue3"]);
    fixture.send(json!({"type": "move", "seq": 2, "user": "ue1", "position_m": [0.009, 0.009, 0]}));
    fixture.send(json!({"type": "fri", "seq": 3, "remove": "ue3"}));
    fixture.arrive();
    assert!(fixture.settled().unserved[0].reason.contains("not been measured"), "{:?}", fixture.settled());
}

#[test]
fn a_refresh_is_answered_as_an_fri_and_says_when_the_model_no_longer_fits() {
    let mut fixture = Fixture::ready();
    fixture.refresh(9, &truth(1));
    assert_eq!(fixture.heard(), "invalid 9");

    let mut fixture = Fixture::surveyed(12);
    (2..=4).for_each(|seq| fixture.refresh(seq, &truth(1)));
    fixture.arrive();
    let heard = fixture.heard();
    assert!(heard.matches("superseded").count() == 2 && heard.ends_with("plan 4, settled 4"), "{heard}");
    assert!(fixture.settled().misfits.is_empty() && fixture.kept_steps().ends_with(&[None; 3]));
    let before = fixture.settled().clone();
    fixture.refresh(5, &truth(2));
    fixture.arrive();
    assert_eq!((fixture.settled().disturbed.len(), fixture.settled().misfits.len()), (3, 0));
    for seq in 6..10 {
        fixture.refresh(seq, &truth(2));
        fixture.arrive();
    }
    assert_eq!(fixture.settled().misfits, ["ue1", "ue2", "ue3"]);
    assert!(fixture.settled().warnings[0].contains("survey again"));
    assert_eq!(fixture.settled().users[0].position_m, before.users[0].position_m);
}

#[test]
fn a_survey_with_keep_measures_and_moves_only_its_own_users_and_serves_them_all() {
    let mut fixture = Fixture::surveyed(12);
    let before = fixture.settled().clone();
    fixture.events.clear();
    fixture.send(json!({"type": "survey", "seq": 2, "keep": true, "points": 12, "users": {"id": "ue2"}}));
    fixture.finish_survey();
    let is_of_others = |event: &Event| matches!(event, Event::Measured(step) if step.measurements.len() != 1);
    assert!(fixture.heard() == "settled 2" && !fixture.events.iter().any(is_of_others));
    for refreshes in 0..2 {
        let now = fixture.settled();
        assert_eq!(now.users.iter().map(|user| &user.id).collect::<Vec<_>>(), ["ue1", "ue2", "ue3"]);
        assert!(now.misfits.is_empty() && now.disturbed.is_empty(), "{now:?}");
        assert!(
            refreshes > 0 || [0, 2].iter().all(|&user| now.users[user].position_m == before.users[user].position_m)
        );
        assert!(now.total_power_dbm.unwrap() < before.total_power_dbm.unwrap() + 0.1);
        assert!((now.origin_power_dbm.unwrap() - before.origin_power_dbm.unwrap()).abs() < 0.01);
        fixture.refresh(3, &truth(1));
        fixture.arrive();
    }
    assert_eq!(fixture.heard(), "plan 3, settled 3, plan 3, settled 3");
}

#[test]
fn a_reply_says_what_was_searched_and_what_was_cut_down() {
    let mut fixture = Fixture::ready();
    let mut request = survey(1, 100_000);
    request["users"][0]["region_m"] = json!({"min": [-0.1, -0.1, 0], "max": [0.1, 0.1, 0]});
    fixture.send(request);
    fixture.finish_survey();
    let settled = fixture.settled();
    assert_eq!(json!(settled.users[0].searched_m), json!({"min": [-0.01, -0.01, 0.0], "max": [0.01, 0.01, 0.0]}));
    for words in ["ue1: region_m reaches beyond", "points"] {
        assert!(settled.warnings.iter().any(|warning| warning.contains(words)), "{:?}", settled.warnings);
    }
}

#[test]
fn a_slide_that_is_held_away_from_its_origin_leaves_the_fixed_antennas_power_unknown() {
    for (held_at_m, is_known) in [(0.0, true), (0.003, false)] {
        let mut fixture = Fixture::ready();
        fixture.send(json!({"type": "move", "user": "ue1", "position_m": [held_at_m, 0, 0]}));
        fixture.send(survey(2, 12));
        fixture.arrive();
        fixture.finish_survey();
        assert_eq!(fixture.settled().origin_power_dbm.is_some(), is_known);
    }
}
