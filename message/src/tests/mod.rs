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
        with("/meta", json!({"type": "anything", "at": [1, null]})).to_string(),
    ];
    for form in forms {
        assert_eq!(read(&form), read(&text), "{form}");
    }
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
