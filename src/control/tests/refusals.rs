//! A refused message changes nothing: a daemon that has refused some goes on exactly as one that never saw them.

use optimizer::solver::Algorithm;
use rand::RngExt;

use super::surveys::{survey, truth};
use super::*;

const SPOILED: u64 = 1000;

type Spoil = fn(&mut Value);

/// Each kind of message, and a mistake that gets it refused in at least some states.
const MISTAKES: [(&str, Spoil); 23] = [
    ("fri", |fri| fri["users"][2]["id"] = "nobody".into()),
    ("fri", |fri| fri["remove"] = "nobody".into()),
    ("fri", |fri| fri["users"][1]["region_m"] = json!({"min": [1, 1, 1], "max": [2, 2, 2]})),
    ("fri", |fri| (fri["wavelength_m"], _) = (0.1.into(), users(fri).pop())),
    ("fri", |fri| (fri["uncertainty"], fri["outage"]) = (json!({"prm": 0.01}), 0.1.into())),
    ("fri", |fri| fri["users"][0]["reference_m"] = json!([1e4, 0, 0])),
    ("survey", |survey| survey["users"][2]["id"] = "nobody".into()),
    ("survey", |survey| survey["users"][1]["region_m"] = json!({"min": [1, 1, 1], "max": [2, 2, 2]})),
    ("survey", |survey| survey["from_journal"] = true.into()),
    ("survey", |survey| survey["outage"] = 0.1.into()),
    ("survey", |survey| survey["subcarriers_hz"] = json!([-1e6, 0, 1e6])),
    ("survey", |survey| (survey["keep"], survey["wavelength_m"], _) = (true.into(), 0.1.into(), users(survey).pop())),
    ("refresh", drop_an_antenna),
    ("refresh", |refresh| refresh["wavelength_m"] = 0.1.into()),
    ("refresh", |refresh| refresh["users"][2]["id"] = "nobody".into()),
    ("refresh", |refresh| refresh["users"][2]["region_m"] = json!({"min": [0, 0, 0], "max": [0, 0, 0]})),
    ("refresh", |refresh| refresh["bandwidth_hz"] = 1e6.into()),
    ("refresh", |refresh| refresh["outage"] = 0.1.into()),
    ("answer", |answer| answer["step"] = 77.into()),
    ("answer", drop_an_antenna),
    ("answer", |answer| drop(users(answer).pop())),
    ("move", |order| order["user"] = "nobody".into()),
    ("home", |order| order["user"] = "nobody".into()),
];

fn users(message: &mut Value) -> &mut Vec<Value> {
    message["users"].as_array_mut().unwrap()
}

fn drop_an_antenna(message: &mut Value) {
    users(message).iter_mut().for_each(|user| drop(user["h"].as_array_mut().unwrap().pop()));
}

impl Fixture {
    /// A message that is sound in form, whether or not it suits the present state.
    fn message(&self, kind: &str, seq: u64) -> Value {
        let mut message = match kind {
            "fri" => fri(seq),
            "survey" => survey(seq, 3),
            "refresh" | "answer" => self.measured_here(&truth(1)),
            "move" => json!({"type": "move", "user": "ue1", "position_m": [0.001, 0, 0]}),
            other => json!({"type": other}),
        };
        if kind == "answer" {
            message["step"] = self.control.surveys.running().map_or(0, |run| run.steps).into();
        }
        message["seq"] = seq.into();
        message
    }

    /// All that the daemon has done since the last call.
    fn doings(&mut self) -> Value {
        let measured = self.events.drain(..).filter(|event| matches!(event, Event::Measured(_))).count();
        json!([std::mem::take(&mut self.replies), format!("{:?}", self.orders), self.job.is_some(), measured])
    }
}

/// Keys that later replies would show, if a refused message left them behind.
fn mark(message: &mut Value) {
    if message.get("users").is_some() {
        (message["noise_dbm"], message["users"][0]["rate_bps_hz"]) = ((-70).into(), 0.5.into());
        message["users"][1]["max_power_dbm"] = 60.into();
    }
}

#[test]
fn a_refused_message_of_any_kind_leaves_no_trace() {
    let mut times_refused = [0; MISTAKES.len()];
    for seed in 0..12 {
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let [mut troubled, mut spared] = [(); 2].map(|()| Fixture::ready());
        for fixture in [&mut troubled, &mut spared] {
            let algorithm = if seed % 2 == 0 { Algorithm::ZfMdd } else { Algorithm::MmseMdd };
            fixture.reconfigure(|config| config.solver.algorithm = algorithm);
            fixture.send(survey(1, 3));
            fixture.finish_survey();
        }
        for seq in 2..50 {
            let mistake = rng.random_range(0..MISTAKES.len());
            let mut spoiled = troubled.message(MISTAKES[mistake].0, SPOILED + seq);
            mark(&mut spoiled);
            MISTAKES[mistake].1(&mut spoiled);
            troubled.send(spoiled.clone());
            // An answer that comes too late is refused, and yet kept in the journal.
            let is_late = |reply: &Reply| reply.to_line().contains("survey that has ended");
            let is_refusal = |reply: &mut Reply| {
                reply.seq == Some(SPOILED + seq) && matches!(reply.body, Body::Error(_)) && !is_late(reply)
            };
            match troubled.replies.pop_if(is_refusal) {
                Some(_) => times_refused[mistake] += 1,
                None => spared.send(spoiled),
            }

            let kinds = ["refresh", "refresh", "refresh", "refresh", "survey", "fri", "move", "resume"];
            let is_asked = troubled.control.surveys.running().is_some() && rng.random_ratio(9, 10);
            let kind = if is_asked { "answer" } else { kinds[rng.random_range(0..kinds.len())] };
            let (sound, has_time) = (troubled.message(kind, seq), rng.random_ratio(3, 4));
            for fixture in [&mut troubled, &mut spared] {
                fixture.send(sound.clone());
                has_time.then(|| fixture.arrive());
            }
            let is_refused_late = |reply: &Reply| {
                reply.seq > Some(SPOILED)
                    && matches!(&reply.body, Body::Error(refusal) if refusal.code == Code::Invalid)
                    && !is_late(reply)
            };
            assert!(!troubled.replies.iter().any(is_refused_late), "seed {seed}: {:?}", troubled.replies);
            assert_eq!(troubled.doings(), spared.doings(), "seed {seed}, after mistake {mistake}");
        }
    }
    assert!(!times_refused.contains(&0), "{times_refused:?}");
}

#[test]
fn a_survey_that_cannot_succeed_is_refused_before_anything_moves() {
    for (key, value) in [("outage", json!(0.05)), ("subcarriers_hz", json!([-1e6, 0, 1e6]))] {
        let mut fixture = Fixture::ready();
        fixture.reconfigure(|config| config.solver.algorithm = Algorithm::ZfMdd);
        let mut request = survey(1, 4);
        request[key] = value;
        fixture.send(request);
        assert_eq!((fixture.heard().as_str(), fixture.job.is_none(), fixture.orders), ("invalid 1", true, [None; 3]));
    }
}

#[test]
fn a_users_error_stays_with_its_fri_when_another_is_named() {
    let mut fixture = Fixture::ready();
    let mut uncertain = fri(1);
    (uncertain["uncertainty"], uncertain["outage"]) = (json!({"prm": 0.001}), 0.05.into());
    fixture.send(uncertain);
    fixture.arrive();
    let mut exact = fri(1);
    users(&mut exact).truncate(1);
    fixture.send(exact);
    fixture.arrive();
    let errors: Vec<f64> =
        fixture.control.updates.newest.as_ref().unwrap().problem.uncertainties().iter().map(|own| own.prm).collect();
    assert_eq!(errors, [0.0, 0.001, 0.001]);
    let margins: Vec<f64> = fixture.settled().users.iter().map(|user| user.rate_bps_hz - 3.0).collect();
    assert!(margins[1] > 0.03 && margins[2] > 0.03 && margins[0] < margins[1].min(margins[2]), "{margins:?}");
}
