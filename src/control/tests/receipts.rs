//! What a client hears of its measurements' way to the journal.

use super::surveys::{survey, truth};
use super::*;
use crate::config::JournalConfig;

impl Fixture {
    /// A survey has been measured to its end, and no receipt has come. Gives the number of its measurements.
    fn awaiting_journal() -> (Fixture, u64) {
        let mut fixture = Fixture::ready();
        let journal = JournalConfig { path: "unused".into(), rotate_mib: 1.0, keep: None };
        fixture.reconfigure(|config| config.journal = Some(journal));
        fixture.send(survey(1, 4));
        fixture.finish_survey();
        assert_eq!(fixture.heard(), "");
        let steps = fixture.settled().iterations as u64;
        (fixture, steps)
    }

    fn receive(&mut self, receipts: impl IntoIterator<Item = Receipt>) {
        receipts.into_iter().for_each(|receipt| self.input(Input::Receipt(receipt)));
    }

    /// What the only reply says of the journal.
    fn journal_warning(&mut self) -> Option<String> {
        let [reply] = &std::mem::take(&mut self.replies)[..] else { panic!("not one reply") };
        let line = reply.to_line();
        Some(line[line.find("the journal ")?..].to_owned())
    }
}

#[test]
fn a_survey_settles_once_its_measurements_are_written() {
    let (mut fixture, steps) = Fixture::awaiting_journal();
    fixture.send(json!({"type": "status", "seq": 2}));
    fixture.receive((1..steps).map(Receipt::Written));
    assert_eq!(fixture.heard(), "");
    fixture.receive([Receipt::Written(steps)]);
    assert!(!fixture.replies[0].to_line().contains("journal"));
    assert_eq!((fixture.heard().as_str(), fixture.control.deadline()), ("settled 1, status 2", None));
}

#[test]
fn each_way_of_losing_a_measurement_is_counted_and_named() {
    /// From the number of steps, the receipts and how many are lost; and the cause.
    type Case = (fn(u64) -> Vec<Receipt>, fn(u64) -> u64, &'static str);
    let cases: [Case; 3] = [
        (
            |steps| {
                let lost = (3..=steps).map(|number| Receipt::Lost { number, cause: "no space".into() });
                [1, 2].map(Receipt::Written).into_iter().chain(lost).collect()
            },
            |steps| steps - 2,
            "no space",
        ),
        (|steps| (2..=steps).map(Receipt::Written).collect(), |_| 1, "does not keep up"),
        (
            |steps| {
                [Receipt::Written(1), Receipt::Deleted].into_iter().chain((2..=steps).map(Receipt::Written)).collect()
            },
            |_| 1,
            "deleted",
        ),
    ];
    for (receipts, lost, cause) in cases {
        let (mut fixture, steps) = Fixture::awaiting_journal();
        fixture.receive(receipts(steps));
        let warning = fixture.journal_warning().unwrap();
        assert!(warning.contains(&format!("lacks {} of this request's {steps} ", lost(steps))), "{warning}");
        assert!(warning.contains(cause), "{warning}");
    }
}

#[test]
fn a_stalled_journal_delays_one_reply_and_every_later_one_warns() {
    let (mut fixture, _) = Fixture::awaiting_journal();
    fixture.now = fixture.control.deadline().unwrap();
    fixture.input(Input::Tick);
    assert!(fixture.journal_warning().unwrap().contains("a write has not ended"));

    (2..=4).for_each(|seq| fixture.refresh(seq, &truth(1)));
    fixture.arrive();
    let warned = fixture.replies.iter().filter(|reply| reply.to_line().contains("lacks 1 of this request's 1 "));
    assert_eq!(warned.map(|reply| reply.seq.unwrap()).sum::<u64>(), 2 + 3 + 4);
}
