//! A scan: what it refuses before anything moves, and how it goes on after each kind of interruption.

use super::*;

fn scan(seq: u64, resume: bool) -> Value {
    let region_m = json!({"min": [-0.002, 0, 0], "max": [0.002, 0.002, 0]});
    let users = ["ue1", "ue2"].map(|id| json!({"id": id, "region_m": region_m}));
    json!({"type": "survey", "seq": seq, "wavelength_m": 0.01, "scan": {"step_m": 0.002, "resume": resume}, "users": users})
}

impl Fixture {
    fn answer_steps(&mut self, count: usize) {
        for _ in 0..count {
            let answer = self.next_answer().unwrap();
            self.send(answer);
        }
    }

    fn scanned_points(&self) -> Vec<usize> {
        self.events
            .iter()
            .filter_map(|event| if let Event::Measured(step) = event { step.point } else { None })
            .collect()
    }
}

#[test]
fn a_bad_scan_is_refused_before_anything_moves() {
    type Spoil = fn(&mut Value);
    fn listed(scan: &mut Value, points_m: Value) {
        scan["scan"] = json!({});
        (0..2).for_each(|user| scan["users"][user] = json!({"id": format!("ue{}", user + 1), "positions_m": points_m}));
    }
    let cases: [(Spoil, &str); 6] = [
        (|scan| scan["scan"]["step_m"] = 1e-6.into(), "a raster of 4001 × 2001 × 1 points"),
        (|scan| scan["scan"]["step_m"] = 5.into(), "give it in metres"),
        (|scan| scan["scan"]["step_m"] = json!([0.001, 0, 0]), "is 0 along an axis"),
        (|scan| listed(scan, json!([[0, 0, 0], [0, 0.0101, 0]])), "positions_m[1] of ue1"),
        (|scan| scan["users"][1]["id"] = "ue9".into(), "unknown user"),
        (
            |scan| {
                scan["scan"]["step_m"] = 2e-5.into();
                scan["subcarriers_hz"] = (-32..32).map(|index| index * 100_000).collect();
            },
            "fewer subcarriers",
        ),
    ];
    for (spoil, words) in cases {
        let (mut fixture, mut request) = (Fixture::ready(), scan(1, false));
        spoil(&mut request);
        fixture.send(request);
        fixture.compute();
        let [Reply { body: Body::Error(refusal), .. }] = &fixture.replies[..] else { panic!("{words}") };
        assert!(refusal.message.contains(words) && fixture.orders == [None; 3], "{refusal}");
    }
}

#[test]
fn a_slide_that_is_held_is_not_scanned_where_it_stands() {
    let mut fixture = Fixture::ready();
    fixture.send(json!({"type": "move", "seq": 1, "user": "ue2", "position_m": [0.001, 0, 0]}));
    fixture.arrive();
    fixture.send(scan(2, false));
    assert_eq!((fixture.heard().as_str(), fixture.orders), ("moved 1, slide_fault 2", [None; 3]));
}

#[test]
fn after_any_interruption_each_point_is_measured_once() {
    type BreakOff = fn(&mut Fixture, Value);
    let endings: [BreakOff; 4] = [
        |fixture, _| fixture.input(Input::ClientLeft(0)),
        |fixture, _| fixture.report(1, State::Limit, None),
        |fixture, answer| {
            fixture.send(answer);
            fixture.send(fri(2));
        },
        |fixture, late_answer| {
            fixture.send(json!({"type": "stop"}));
            fixture.send(late_answer);
            fixture.send(json!({"type": "resume"}));
        },
    ];
    for break_off in endings {
        let mut fixture = Fixture::ready();
        fixture.send(scan(1, false));
        fixture.answer_steps(2);
        let answer = fixture.next_answer().unwrap();
        break_off(&mut fixture, answer);
        fixture.arrive();
        (0..3).for_each(|slide| fixture.report(slide, State::Ready, Some([0.0; 3])));
        fixture.arrive();
        fixture.heard();
        fixture.send(scan(3, true));
        fixture.finish_survey();
        let heard = fixture.heard();
        // An `fri` has told the cell the noise and the rates.
        let ending = if fixture.control.updates.newest.is_some() { "settled" } else { "placed" };
        assert!(heard.starts_with(&format!("recalled 3, {ending} 3")), "{heard}");
        assert_eq!(fixture.scanned_points(), [0, 1, 2, 3, 4, 5]);
    }
}

#[test]
fn a_scan_of_other_points_begins_anew_and_says_so() {
    let mut fixture = Fixture::ready();
    fixture.send(scan(1, false));
    fixture.answer_steps(3);
    let mut other = scan(2, true);
    other["users"][1]["region_m"]["max"][2] = 0.0001.into();
    fixture.send(other);
    (0..3).for_each(|slide| fixture.report(slide, State::Ready, Some([0.0; 3])));
    fixture.finish_survey();
    let Some(Reply { body: Body::Placed(placed), .. }) = fixture.replies.last() else {
        panic!("{:?}", fixture.replies)
    };
    assert!(placed.warnings.iter().any(|warning| warning.contains("began anew")), "{placed:?}");
    assert_eq!(fixture.scanned_points(), [0, 1, 2, 0, 1, 2, 3, 4, 5]);
}
