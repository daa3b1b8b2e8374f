mod framing;
mod measured;
mod samples;
mod schema;

use serde_json::{Value, json};

use super::*;
pub use samples::*;

#[test]
fn loose_forms_read_as_the_clean_one() {
    let text = clean().to_string();
    let forms = [
        format!("\u{feff}\r\n\r\n{text}\r\n\r\n"),
        format!("{:#}", clean()),
        format!("{:#}", clean()).replace("  ", "").replace('\n', "\r\n"),
        format!("{:#}", json!([clean()])),
        text.replace("\"seq\":7", "\"seq\":7.0e0"),
        with("/users/0/id", json!(1.0)).to_string(),
        with("/users", clean()["users"][0].clone()).to_string(),
        with("/users/0/region_m", json!([])).to_string(),
        with("/users/0/max_power_dbm", json!([])).to_string(),
    ];
    for form in forms {
        assert_eq!(read(&form), read(&text), "{form}");
    }
}

#[test]
fn meta_is_kept_as_it_is_and_changes_nothing_else() {
    let meta = json!({"type": "anything", "at": [1, null]});
    let Ok((seq, Request::Fri(mut fri))) = read(with("/meta", meta.clone())).remove(0) else { panic!() };
    assert_eq!(crate::meta_value(&fri.meta.take()), meta);
    assert_eq!([Ok((seq, Request::Fri(fri)))], read(clean())[..]);
}

#[test]
fn two_spellings_of_a_name_are_one_user_who_keeps_the_first() {
    let [composed, apart] = ["\u{e9}", "e\u{301}"].map(|id| with("/users/0/id", json!(id)));
    let mut both = composed.clone();
    both["users"] = json!([composed["users"][0], apart["users"][0]]);
    assert!(read(both).remove(0).unwrap_err().refusal.message.contains("repeats"));
    let [Ok((_, Request::Fri(older))), Ok((_, Request::Fri(newer)))] = [apart, composed].map(|fri| read(fri).remove(0))
    else {
        panic!()
    };
    assert_eq!(older.merged(&newer), older);
}

#[test]
fn a_stop_is_obeyed_whatever_else_it_holds() {
    assert_eq!(read(r#"{"type": "STOP", "seq": -1, "now": true}"#), [Ok((None, Request::Stop))]);
}

#[test]
fn no_error_repeats_a_token() {
    for text in [r#"{"type": "auth", "token": 31415926535}"#, r#"{"type": "auth", "31415926535": 1}"#, "31415926535"] {
        assert!(!read(text).remove(0).unwrap_err().refusal.message.contains("3141592"), "{text}");
    }
}
