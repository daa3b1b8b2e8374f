//! A clean message, and ways to change and read it. The program's own tests share this file.

use message::{Frame, Framer, Refused, Request, Seq, parse};
use serde_json::{Value, json};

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
