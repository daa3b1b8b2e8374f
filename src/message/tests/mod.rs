mod framing;
mod measured;

use serde_json::{Value, json};

use super::*;

pub type Parsed = Result<(Seq, Request), Refused>;

pub fn clean() -> Value {
    json!({"type": "fri", "seq": 7, "wavelength_m": 0.01, "noise_dbm": -80,
        "bs": {"positions_m": [[0, 0, 0], [0.005, 0, 0]]},
        "users": [{"id": "1", "rate_bps_hz": 3, "aod": [[0.2, -0.4], [-0.7, 1.1]], "aoa": [[0.1, 0.3], [0.5, -0.9]],
                   "prm": {"diag": [[1.2e-5, -3e-6], [4e-6, 9e-6]]}}]})
}

/// The clean message with the value at `pointer` set.
pub fn with(pointer: &str, value: Value) -> Value {
    let mut message = clean();
    let (parent, key) = pointer.rsplit_once('/').unwrap();
    message.pointer_mut(parent).unwrap()[key] = value;
    message
}

pub fn read_in_pieces(bytes: &[u8], piece: usize) -> Vec<Parsed> {
    let mut framer = Framer::default();
    let mut frames: Vec<Frame> = bytes.chunks(piece).flat_map(|chunk| framer.push(chunk)).collect();
    frames.extend(framer.finish());
    frames.into_iter().map(parse).collect()
}

pub fn read(text: impl ToString) -> Vec<Parsed> {
    read_in_pieces(text.to_string().as_bytes(), 1 << 16)
}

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

#[test]
fn the_published_schema_is_the_generated_one() {
    let published: Value = serde_json::from_str(include_str!("../../../docs/messages.schema.json")).unwrap();
    assert!(published == schema(), "run `cargo run -- generate schema > docs/messages.schema.json`");
}
