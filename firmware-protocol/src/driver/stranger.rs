//! Names what is on a port that answers, but not in the expected protocol.

use crate::text::{find, quote};

/// Words that give a device away, what it then is, and what to do.
const SIGNATURES: [(&[&str], &str); 9] = [
    (
        &["Grbl 0.", "<Idle,MPos:", "<Alarm,MPos:", "<Idle,WPos:", "<Alarm,WPos:", "MPos:["],
        "Grbl 0.9 or older, which has no jogs; flash Grbl 1.1",
    ),
    (
        &["waiting for download", "DOWNLOAD_BOOT", "DOWNLOAD(USB"],
        "an ESP32 in its bootloader; release its BOOT button (GPIO 0) and reset it, or flash FluidNC",
    ),
    (
        &["Guru Meditation", "Brownout", "invalid header", "flash read err"],
        "an ESP32 that fails to start; check its supply, or flash its firmware again",
    ),
    (
        &["Marlin", "echo:", "ok T:"],
        "a 3D printer's firmware, such as Marlin; put examples/stages/marlin.py between them, or flash Grbl 1.1, grblHAL or FluidNC",
    ),
    (&["{\"r\":", "{\"sr\":", "tinyg"], "TinyG or g2core; flash Grbl 1.1, grblHAL or FluidNC"),
    (&["MicroPython", ">>> "], "a MicroPython prompt; check `port`, or flash grblHAL or FluidNC"),
    (&[" stage min "], "a stage whose answer to `hello` is incomplete or misspelt; see docs/reference/generic.md"),
    (&["@01 0 ", "!01 "], "a Zaber device; set protocol = \"zaber\""),
    (&["Grbl ", "GrblHAL ", "error:", "|MPos:"], "a Grbl controller; set protocol = \"grbl\""),
];

/// The most telling line from a controller that has not introduced itself.
#[derive(Debug, Default)]
pub(super) struct Stranger {
    line: Option<Vec<u8>>,
    named: Option<&'static str>,
}

impl Stranger {
    /// Keeps the first line that names a device, or else the first of all. `expected` is the
    /// configured `protocol`, which it would be no help to advise.
    pub fn overhear(&mut self, line: Vec<u8>, expected: &str) {
        let says = |words: &&str| find(&line, words.as_bytes()).is_some();
        let is_news = |name: &&str| !name.ends_with(&format!("\"{expected}\""));
        let named = SIGNATURES.iter().find(|(signs, _)| signs.iter().any(says)).map(|&(_, name)| name).filter(is_news);
        if self.line.is_none() || (self.named.is_none() && named.is_some()) {
            *self = Stranger { line: Some(line), named };
        }
    }

    /// The advice for a silent slide.
    pub fn advice(&self) -> String {
        let Some(line) = &self.line else {
            return "the controller gives no answer that makes sense; check its power, the cable, `protocol` and `baud`"
                .into();
        };
        let verdict = match self.named {
            Some(name) => format!("that is {name}"),
            None if line.is_ascii() => {
                "it may still be starting; if not, check its firmware, `port` and `protocol`".into()
            }
            None => "that is noise; check `baud` and the cable".into(),
        };
        format!("the controller gives no answer that makes sense, and says {}: {verdict}", quote(line))
    }
}
