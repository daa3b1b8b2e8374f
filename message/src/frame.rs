//! Cuts a byte stream into JSON objects, wherever its lines and packets happen to end.
//!
//! No part of a message may ever be taken for a request. So a message begins only in `FramerState::Between`, and there
//! are only two ways back to that state: the bracket that closes a message, and the end of a line of other text
//! that leaves nothing open. After any `Ambiguity`, nothing more is read.

use super::brackets::{Ambiguity, Brackets};
use super::{Refusal, limits};
use crate::text::{Decoder, quoted};

/// How much of a refused message is kept, to find its `seq` and to show it.
const HEAD_BYTES: usize = 256;
const BYTE_ORDER_MARK: char = '\u{feff}';
const TLS_HANDSHAKE: char = '\u{16}';
/// For each byte. A table takes no branches, which digits and signs at random would mispredict.
const IS_OF_NUMBER: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0);
    while byte < u8::MAX {
        table[byte as usize] = matches!(byte, b'0'..=b'9' | b'.' | b'e' | b'E' | b'+' | b'-');
        byte += 1;
    }
    table
};

#[derive(Debug, PartialEq)]
pub enum Frame {
    /// The text of one message, which may yet prove invalid.
    Message(Vec<u8>),
    /// A message or a line that is refused. What follows it is read as usual.
    Broken { head: Vec<u8>, refusal: Refusal },
    /// There is no telling where this message ends, so it is the last frame.
    Lost { head: Vec<u8>, refusal: Refusal },
    /// The peer speaks HTTP or TLS. This is the last frame too.
    Foreign,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum FramerState {
    #[default]
    Between,
    Message,
    /// In a line that is not a message.
    Junk,
    Ended,
}

#[derive(Default)]
pub struct Framer {
    decoder: Decoder,
    state: FramerState,
    /// Inside a top-level list of messages: whether it has held any.
    list: Option<bool>,
    is_mid_line: bool,
    current: Unfinished,
}

/// The message or the line being read.
#[derive(Default)]
struct Unfinished {
    text: Vec<u8>,
    brackets: Brackets,
    values: usize,
    /// It has had its error, and is followed to its end but not kept.
    is_refused: bool,
}

impl Unfinished {
    /// Most of a message is numbers, and a character of one that follows another changes nothing but its length.
    /// Takes those at the start of `text` in one step, and gives the rest.
    fn keep_number<'a>(&mut self, text: &'a str) -> &'a str {
        let room = if self.is_refused { 0 } else { (limits::MESSAGE_BYTES - 1).saturating_sub(self.text.len()) };
        let bytes = &text.as_bytes()[..text.len().min(room)];
        let count = bytes.iter().position(|&byte| !IS_OF_NUMBER[usize::from(byte)]).unwrap_or(bytes.len());
        self.text.extend_from_slice(&bytes[..count]);
        &text[count..]
    }
}

impl Framer {
    pub fn push(&mut self, bytes: &[u8]) -> Vec<Frame> {
        let text = self.decoder.push(bytes);
        self.push_text(&text)
    }

    /// As `push`, for a caller that does its own decoding.
    pub fn push_text(&mut self, text: &str) -> Vec<Frame> {
        let (mut frames, mut characters) = (Vec::new(), text.chars());
        while let Some(character) = characters.next() {
            if let Some(frame) = self.take(character) {
                frames.push(frame);
            } else if IS_OF_NUMBER.get(character as usize) == Some(&true) && self.state == FramerState::Message {
                characters = self.current.keep_number(characters.as_str()).chars();
            }
        }
        frames
    }

    /// Ends the stream, or gives up on the message that it has stalled in.
    pub fn finish(&mut self) -> Vec<Frame> {
        let rest = self.decoder.finish();
        let mut frames = self.push_text(&rest);
        match self.state {
            FramerState::Message | FramerState::Junk if !self.current.is_refused => {
                frames.push(self.lose(Ambiguity::LeftOpen))
            }
            _ => self.state = FramerState::Ended,
        }
        frames
    }

    /// Refuses the message being read, unless it has been already.
    pub fn refuse(&mut self, refusal: Refusal) -> Option<Frame> {
        let was_refused = std::mem::replace(&mut self.current.is_refused, true);
        (!was_refused).then(|| Frame::Broken { head: self.take_head(), refusal })
    }

    pub fn buffered(&self) -> usize {
        self.current.text.len()
    }

    /// Whether a message or a line has begun and not yet ended.
    pub fn is_unfinished(&self) -> bool {
        matches!(self.state, FramerState::Message | FramerState::Junk)
    }

    pub fn is_mid_line(&self) -> bool {
        self.is_mid_line
    }

    pub fn has_ended(&self) -> bool {
        self.state == FramerState::Ended
    }

    fn take(&mut self, character: char) -> Option<Frame> {
        // Files joined end to end have a byte-order mark before each part.
        if self.has_ended() || (character == BYTE_ORDER_MARK && !self.current.brackets.is_in_string()) {
            return None;
        }
        self.is_mid_line = !matches!(character, '\n' | '\r');
        if self.state == FramerState::Between {
            match (character, self.list) {
                (' ' | '\t' | '\r' | '\n' | ',' | '\0', _) => {}
                ('[', None) => self.list = Some(false),
                (']', Some(true)) => self.list = None,
                ('{', _) => (self.state, self.list) = (FramerState::Message, self.list.map(|_| true)),
                _ => self.begin_junk(),
            }
        }
        if self.state == FramerState::Between {
            return None;
        }
        match character {
            _ if self.current.is_refused => {}
            // Copying a slice of unknown length would be a call for each character.
            '\0'..='\x7f' => self.current.text.push(character as u8),
            _ => self.current.text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes()),
        }
        match self.current.brackets.follow(character) {
            Err(ambiguity) => Some(self.lose(ambiguity)),
            Ok(()) if self.state == FramerState::Message => self.in_message(character),
            Ok(()) => self.in_junk(character),
        }
    }

    fn in_message(&mut self, character: char) -> Option<Frame> {
        let Unfinished { text, brackets, values, .. } = &mut self.current;
        *values += usize::from(matches!(character, '{' | '[' | ',') && !brackets.is_in_string());
        let excess = if brackets.depth() == 0 {
            let Unfinished { text, is_refused, .. } = self.end_current();
            return (!is_refused).then_some(Frame::Message(text));
        } else if text.is_empty() {
            return None;
        } else if text.len() >= limits::MESSAGE_BYTES {
            format!("is longer than {} MiB: send fewer users or paths in each", limits::MESSAGE_BYTES >> 20)
        } else if *values > limits::VALUES {
            format!("holds more than {} values: send fewer users or paths in each", limits::VALUES)
        } else if brackets.depth() > limits::NESTING {
            format!("is nested more than {} deep: flatten its meta", limits::NESTING)
        } else {
            return None;
        };
        self.refuse(Refusal::too_large(format!("the message {excess}")))
    }

    /// A list that holds anything but messages is junk as a whole from there on.
    fn begin_junk(&mut self) {
        self.state = FramerState::Junk;
        if self.list.take().is_some() {
            self.current = Unfinished { text: b"[".into(), brackets: Brackets::in_list(), ..Unfinished::default() };
        }
    }

    fn in_junk(&mut self, character: char) -> Option<Frame> {
        let is_due = !self.is_mid_line || self.buffered() > HEAD_BYTES || character == TLS_HANDSHAKE;
        if (is_due && self.is_foreign()) || (!self.is_mid_line && self.current.brackets.depth() > 0) {
            return Some(self.lose(Ambiguity::LeftOpen));
        }
        let frame = is_due.then(|| self.refuse(not_an_object(&self.current.text))).flatten();
        if !self.is_mid_line {
            self.end_current();
        }
        frame
    }

    fn is_foreign(&self) -> bool {
        let line = String::from_utf8_lossy(&self.current.text).to_ascii_lowercase();
        let openings = ["get ", "post ", "put ", "head ", "options ", "connect ", "host:"];
        line.starts_with(TLS_HANDSHAKE) || line.contains(" http/") || openings.iter().any(|word| line.starts_with(word))
    }

    fn end_current(&mut self) -> Unfinished {
        self.state = FramerState::Between;
        std::mem::take(&mut self.current)
    }

    fn lose(&mut self, ambiguity: Ambiguity) -> Frame {
        let is_junk = std::mem::replace(&mut self.state, FramerState::Ended) == FramerState::Junk;
        let refusal = match self.buffered() {
            _ if is_junk && self.is_foreign() => return Frame::Foreign,
            0 => Refusal::invalid(format!("the rest of the refused message {ambiguity}")),
            _ if is_junk => not_an_object(&self.current.text),
            byte => Refusal::invalid(format!(
                "the message is not valid JSON: at byte {byte} it {ambiguity}. Mend it, and send it again whole"
            )),
        };
        Frame::Lost { head: self.take_head(), refusal }
    }

    fn take_head(&mut self) -> Vec<u8> {
        let text = std::mem::take(&mut self.current.text);
        text[..text.len().min(HEAD_BYTES)].to_vec()
    }
}

/// Only the start of the line is repeated, as it may be a bare token.
fn not_an_object(line: &[u8]) -> Refusal {
    let start: String = String::from_utf8_lossy(line).trim_end().chars().take(6).collect();
    Refusal::invalid(format!(
        "a line starting {} is not a JSON object: send messages such as {{\"type\": \"status\"}}",
        quoted(&start)
    ))
}
