//! Cuts a byte stream into JSON objects, wherever its lines and packets happen to end.

use super::{Refusal, limits, request};
use crate::text::{Decoder, quoted};

/// How much of a refused message is kept, to find its `seq` and to show it.
const HEAD_BYTES: usize = 256;
/// An unfinished first line up to this long is checked for syntax at once.
const EARLY_CHECK_BYTES: usize = 64 << 10;

#[derive(Debug, PartialEq)]
pub enum Frame {
    /// The text of one message, which may yet prove invalid.
    Message(Vec<u8>),
    Broken {
        head: Vec<u8>,
        refusal: Refusal,
    },
    /// The peer speaks HTTP or TLS.
    Foreign,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Mode {
    #[default]
    Between,
    Message,
    /// In a line that is not a message.
    Junk,
    /// In a line of a message that has been refused already.
    Skip,
    /// At the start of a line that may still belong to a refused message.
    AfterSkip,
}

/// What is known of the message being read.
#[derive(Default)]
struct Scan {
    depth: usize,
    values: usize,
    in_string: bool,
    escaped: bool,
    string_start: usize,
    has_type: bool,
    past_first_line: bool,
    /// Found in the remains of a refused message, so it counts only if it has a `type`.
    tentative: bool,
    /// The offset and depth of an object that opens a line. If it has a `type` it is the next
    /// message, and this one was cut short.
    line_opener: Option<(usize, usize)>,
}

#[derive(Default)]
pub struct Framer {
    decoder: Decoder,
    mode: Mode,
    buffer: Vec<u8>,
    scan: Scan,
    mid_line: bool,
    /// Inside a top-level list of messages: whether it has held any.
    list: Option<bool>,
}

impl Framer {
    pub fn push(&mut self, bytes: &[u8]) -> Vec<Frame> {
        let text = self.decoder.push(bytes);
        self.push_text(&text)
    }

    /// Ends the stream, or gives up on the message that it has stalled in.
    pub fn finish(&mut self) -> Vec<Frame> {
        let rest = self.decoder.finish();
        let mut frames = self.push_text(&rest);
        match self.mode {
            Mode::Message => frames.extend(self.refuse(cut_short())),
            Mode::Junk => frames.push(self.junk()),
            _ => {}
        }
        self.mode = if self.mid_line { Mode::Skip } else { Mode::AfterSkip };
        frames
    }

    /// Refuses the message being read and skips the rest of it.
    pub fn refuse(&mut self, refusal: Refusal) -> Option<Frame> {
        let head = self.buffer[..self.buffer.len().min(HEAD_BYTES)].to_vec();
        self.buffer = Vec::new();
        self.mode = if self.mid_line { Mode::Skip } else { Mode::AfterSkip };
        (self.scan.has_type || !self.scan.tentative).then_some(Frame::Broken { head, refusal })
    }

    pub fn buffered(&self) -> usize {
        self.buffer.len()
    }

    pub fn is_mid_line(&self) -> bool {
        self.mid_line
    }

    fn push_text(&mut self, text: &str) -> Vec<Frame> {
        let mut frames = Vec::new();
        for character in text.chars() {
            let opens_line = !self.mid_line;
            // Files joined end to end have a byte-order mark before each part.
            if character == '\u{feff}' && !(self.mode == Mode::Message && self.scan.in_string) {
                continue;
            }
            self.mid_line = !matches!(character, '\n' | '\r');
            frames.extend(match self.mode {
                Mode::Between => self.between(character),
                Mode::Message => self.in_message(character, opens_line),
                Mode::Junk => self.in_junk(character),
                Mode::Skip | Mode::AfterSkip => self.skipping(character, opens_line),
            });
        }
        frames
    }

    fn between(&mut self, character: char) -> Option<Frame> {
        match (character, self.list) {
            ('{', _) => self.begin(false),
            (' ' | '\t' | '\r' | '\n' | ',' | '\0', _) => {}
            ('[', None) => self.list = Some(false),
            (']', Some(true)) => self.list = None,
            // The first byte of a TLS handshake.
            ('\u{16}', _) => {
                self.mode = Mode::Skip;
                return Some(Frame::Foreign);
            }
            _ => {
                self.mode = Mode::Junk;
                self.buffer.extend(self.list.take_if(|held_any| !*held_any).map(|_| b'['));
                self.store(character);
            }
        }
        None
    }

    fn begin(&mut self, tentative: bool) {
        self.mode = Mode::Message;
        self.list = self.list.map(|_| true);
        self.scan = Scan { depth: 1, tentative, ..Scan::default() };
        self.buffer.push(b'{');
    }

    fn store(&mut self, character: char) {
        self.buffer.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
    }

    fn in_message(&mut self, character: char, opens_line: bool) -> Option<Frame> {
        self.store(character);
        if self.buffer.len() > limits::MESSAGE_BYTES {
            return self.refuse_size(&format!("is longer than {} MiB", limits::MESSAGE_BYTES >> 20));
        }
        let (scan, at) = (&mut self.scan, self.buffer.len() - 1);
        if scan.in_string {
            if !self.mid_line {
                return self.refuse(cut_short());
            }
            scan.in_string = scan.escaped || character != '"';
            scan.escaped = !scan.escaped && character == '\\';
            return None;
        }
        match character {
            '"' => (scan.in_string, scan.string_start) = (true, at),
            '{' | '[' => {
                scan.depth += 1;
                scan.values += 1;
                if character == '{' && opens_line {
                    scan.line_opener = Some((at, scan.depth));
                }
            }
            '}' | ']' => {
                scan.line_opener.take_if(|(_, depth)| *depth == scan.depth);
                scan.depth -= 1;
                if scan.depth == 0 {
                    return self.complete();
                }
            }
            ',' => scan.values += 1,
            ':' if self.buffer[scan.string_start..].starts_with(b"\"type\"") => {
                return self.found_type();
            }
            '\n' if !scan.past_first_line => {
                scan.past_first_line = true;
                if !scan.tentative && at < EARLY_CHECK_BYTES && request::is_beyond_repair(&self.buffer) {
                    self.mode = Mode::AfterSkip;
                    return Some(Frame::Message(std::mem::take(&mut self.buffer)));
                }
            }
            _ => {}
        }
        if scan.depth > limits::NESTING {
            self.refuse_size(&format!("is nested more than {} deep", limits::NESTING))
        } else if scan.values > limits::VALUES {
            self.refuse_size(&format!("holds more than {} values", limits::VALUES))
        } else {
            None
        }
    }

    fn found_type(&mut self) -> Option<Frame> {
        self.scan.has_type |= self.scan.depth == 1;
        let (start, _) = self.scan.line_opener.filter(|(_, depth)| *depth == self.scan.depth)?;
        let next = self.buffer.split_off(start);
        let broken = self.refuse(cut_short());
        (self.mode, self.buffer) = (Mode::Message, next);
        self.scan = Scan { depth: 1, has_type: true, ..Scan::default() };
        broken
    }

    fn complete(&mut self) -> Option<Frame> {
        let text = std::mem::take(&mut self.buffer);
        let counts = self.scan.has_type || !self.scan.tentative;
        self.mode = if counts { Mode::Between } else { Mode::Skip };
        counts.then_some(Frame::Message(text))
    }

    fn refuse_size(&mut self, excess: &str) -> Option<Frame> {
        self.refuse(Refusal::too_large(format!("the message {excess}: send fewer users or paths in each message")))
    }

    fn in_junk(&mut self, character: char) -> Option<Frame> {
        if !self.mid_line {
            self.mode = Mode::Between;
            return Some(self.junk());
        }
        self.store(character);
        (self.buffer.len() > HEAD_BYTES).then(|| {
            self.mode = Mode::Skip;
            self.junk()
        })
    }

    fn junk(&mut self) -> Frame {
        let line = String::from_utf8_lossy(&std::mem::take(&mut self.buffer)).into_owned();
        let lower = line.to_ascii_lowercase();
        let openings = ["get ", "post ", "put ", "head ", "options ", "connect ", "host:"];
        if lower.contains(" http/") || openings.iter().any(|opening| lower.starts_with(opening)) {
            return Frame::Foreign;
        }
        // The line itself is not repeated unless it is plainly not a secret: it may be a bare token.
        let start: String = line.chars().take(6).collect();
        let message = format!(
            "a line starting {} is not a JSON object: send messages such as {{\"type\": \"status\"}}",
            quoted(&start)
        );
        Frame::Broken { head: Vec::new(), refusal: Refusal::invalid(message) }
    }

    fn skipping(&mut self, character: char, opens_line: bool) -> Option<Frame> {
        match (self.mode, character) {
            (_, '\n' | '\r') => self.mode = Mode::AfterSkip,
            (Mode::Skip, _) | (_, ' ' | '\t') => {}
            (_, '{') => self.begin(!opens_line),
            (_, '"' | '}' | ']') => self.mode = Mode::Skip,
            _ if opens_line => {
                self.mode = Mode::Between;
                return self.between(character);
            }
            _ => self.mode = Mode::Skip,
        }
        None
    }
}

fn cut_short() -> Refusal {
    Refusal::invalid("the message is cut short: a quote or bracket is left open. Send it again whole")
}
