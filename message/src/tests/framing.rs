//! Where messages begin and end. No part of one is ever a request.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config as Runs, RngSeed};

use super::*;

const HOME: &str = r#"{"type":"home"}"#;
const STATUS: &str = r#"{"type": "status"}"#;

fn frames(text: &str) -> Vec<Frame> {
    let mut framer = Framer::default();
    framer.push(text.as_bytes()).into_iter().chain(framer.finish()).collect()
}

/// `between` with a good message before and after it, in both layouts.
#[track_caller]
fn assert_outcomes(between: &str, expected: &[bool]) {
    for good in [clean().to_string(), format!("{:#}", clean())] {
        let outcomes: Vec<bool> = read(format!("{good}\n{between}\n{good}\n")).iter().map(Result::is_ok).collect();
        assert_eq!(outcomes, expected, "{between:.200}");
    }
}

#[test]
fn a_bad_message_with_a_plain_end_gets_one_error_and_hides_no_other() {
    let deep = format!("{{\"meta\": {}\n{HOME}\n{}}}", "[".repeat(99), "]".repeat(99));
    let long = format!("{{\"meta\": [\"{}\",\n{HOME}\n]}}", "x".repeat(limits::MESSAGE_BYTES));
    let junk = ["hello", "this is not JSON!", "[1, 2]", "[]", "{}", "{'type': '}'}", "{not json}", r#"{"a": 1,}"#];
    for bad in junk.into_iter().chain([&*deep, &long, &"x".repeat(999), &format!("[[{HOME}]]")]) {
        assert_outcomes(bad, &[true, false, true]);
    }
    let unbroken = read(format!("{}{}", deep.replace('\n', ""), r#"{"type": "stop"}"#));
    assert_eq!((unbroken.len(), &unbroken[1]), (2, &Ok((None, Request::Stop))));
}

#[test]
fn a_message_with_no_sure_end_gets_an_error_and_is_the_last() {
    let pretty = format!("{:#}", clean());
    let bad = [
        r#"{"type": "fri", "users": [{"id": "u"#,
        r#"{"type": "fri", "users": ["#,
        r#"{"type": "fri", "users": [{"aod": [[1, 2],"#,
        r#"{"type": "fri" "users": ["#,
        r#"{"meta": [ // ]}"#,
        r#""meta":"#,
        "0.5],",
        "[1,",
        &pretty[..pretty.len() / 2],
        &pretty.replace("\"id\": \"1\"", "\"id\": \"1"),
    ];
    for bad in bad {
        assert_outcomes(bad, &[true, false]);
    }
    assert_outcomes(&format!("{{\"users\": {}", "[".repeat(100_000)), &[true, false, false]);
}

#[test]
fn messages_behind_one_that_was_cut_short_are_not_swallowed_in_silence() {
    let frames = Framer::default().push(format!("{{\"users\": [\n{STATUS}\n{STATUS}").as_bytes());
    assert!(matches!(frames[..], [Frame::Lost { .. }]));
}

#[test]
fn a_broken_message_is_answered_with_its_seq() {
    let deep = format!("{{\"seq\": 9, \"users\": {}", "[".repeat(99));
    for text in [r#"{"seq": 9, "type": "fri", "users": ["#, r#"{"seq": 9, "type": "fry"}"#, &deep] {
        assert_eq!(read(text).remove(0).unwrap_err().seq, Some(9), "{text}");
    }
}

#[test]
fn http_is_recognised_before_its_body() {
    let long = format!("PATCH /{} HTTP/1.1", r#"{"type":"stop"}"#.repeat(99));
    for opening in ["POST / HTTP/1.1", r#"GET /{"type":"resume"} HTTP/1.1"#, &long] {
        let frames = Framer::default().push(format!("{opening}\r\nHost: a\r\n\r\n{{\"type\": \"resume\"}}").as_bytes());
        let mut before = frames.iter().take_while(|frame| **frame != Frame::Foreign);
        assert!(before.all(|frame| matches!(frame, Frame::Broken { .. } | Frame::Lost { .. })), "{opening}");
    }
}

/// Requests nested in lists, objects and strings, at times deeper than the limit.
fn meta() -> impl Strategy<Value = Value> {
    let leaves = select(vec![json!({"type": "home"}), json!(HOME), json!("}]\\\"'"), json!(1), json!([]), json!({})]);
    let tree = leaves.prop_recursive(4, 24, 3, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 1..4).prop_map(Value::from),
            (inner.clone(), inner).prop_map(|(a, z)| json!({"a": a, "type": "home", "z": z})),
        ]
    });
    (tree, select(vec![0, 0, 0, 20])).prop_map(|(tree, depth)| (0..depth).fold(tree, |tree, _| json!([tree])))
}

/// A message that holds requests: on one line, indented, flush left, or with a line for each value.
fn nest() -> impl Strategy<Value = String> {
    (meta(), 0..4).prop_map(|(meta, layout)| {
        let message = json!({"meta": {"history": [meta, {"type": "home"}]}, "remove": "ue1", "type": "fri"});
        match layout {
            0 => message.to_string(),
            1 => format!("{message:#}"),
            2 => format!("{message:#}").replace("  ", ""),
            _ => format!("{message:#}").replace("  ", "").replace("\": ", "\":\n"),
        }
    })
}

fn has_home(text: &str) -> bool {
    frames(text).into_iter().any(|frame| matches!(parse(frame), Ok((_, Request::Home { .. }))))
}

proptest! {
    #![proptest_config(Runs { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 1000, ..Runs::default() })]

    #[test]
    fn a_whole_message_is_one_frame_whatever_it_holds(nest in nest(), joint in select(vec!["", "\n", ",\r\n"])) {
        let parsed = read(format!("{nest}{joint}{STATUS}"));
        prop_assert_eq!(&parsed[1..], &[Ok((None, Request::Status))]);
        match &parsed[0] {
            Ok((_, request)) => prop_assert!(matches!(request, Request::Fri(_))),
            Err(refused) => prop_assert_eq!(refused.refusal.code, Code::TooLarge),
        }
    }

    #[test]
    fn no_part_of_a_damaged_message_is_a_request(
        nest in nest(),
        at in any::<Index>(),
        removed in 0..2usize,
        inserted in select(vec!["", "{", "}", "[", "]", "\"", "'", "\\", "\n", ",", ":", "x", "//"]),
    ) {
        let (mut text, at) = (nest.clone(), at.index(nest.len()));
        text.replace_range(at..at + removed, inserted);
        prop_assert!(!has_home(&format!("{text}\n{nest}\n")), "{text}");
    }

    #[test]
    fn a_message_cut_anywhere_is_answered_and_nothing_in_the_next_is_run(nest in nest(), cut in any::<Index>()) {
        let text = format!("{}\n{nest}\n{HOME}", &nest[..1 + cut.index(nest.len() - 1)]);
        let parsed = read(&text);
        prop_assert!(!parsed.is_empty() && parsed.iter().all(Result::is_err), "{text}");
    }

    #[test]
    fn no_part_of_a_message_refused_for_its_size_is_a_request(nest in nest(), at in any::<Index>()) {
        let (start, rest) = nest.split_at(1 + at.index(nest.len() - 1));
        let mut framer = Framer::default();
        let mut frames = framer.push_text(start);
        frames.extend(framer.refuse(Refusal::too_large("too large")));
        frames.extend(framer.push_text(&format!("{rest}{STATUS}")));
        prop_assert!(matches!(&frames[..], [Frame::Broken { .. }, Frame::Message(text)] if text == STATUS.as_bytes()), "{frames:?}");
    }
}
