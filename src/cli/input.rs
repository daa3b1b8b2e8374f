//! Messages and journal records from a file or standard input, as they come.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::Context;
use message::text::{Decoder, lines_with_ends};
use message::{Frame, Framer};
use serde_json::Value;

/// Enough to tell a binary file by.
const HEAD_BYTES: usize = 512;

/// A file's lines, decoded. A long one comes in several pieces.
pub struct InputText {
    /// Gone once the input has ended.
    source: Option<Box<dyn Read + Send>>,
    pub name: String,
    /// The first bytes, as far as they have been read.
    pub head: Vec<u8>,
    decoder: Decoder,
    pieces: VecDeque<String>,
}

impl InputText {
    /// No path, or `-`, means standard input.
    pub fn open(path: Option<&Path>) -> anyhow::Result<InputText> {
        Ok(match path.filter(|path| *path != Path::new("-")) {
            Some(path) => {
                let name = path.display().to_string();
                InputText::new(Box::new(File::open(path).with_context(|| format!("cannot read {name}"))?), name)
            }
            None => InputText::new(Box::new(io::stdin()), "standard input".into()),
        })
    }

    pub fn new(source: Box<dyn Read + Send>, name: String) -> InputText {
        InputText { source: Some(source), name, head: Vec::new(), decoder: Decoder::default(), pieces: VecDeque::new() }
    }

    /// The first `length` characters that are not blank. They are still to be read afterwards.
    pub fn peek(&mut self, length: usize) -> anyhow::Result<String> {
        let (mut start, mut pieces) = (Vec::new(), Vec::new());
        while start.len() < length
            && let Some(piece) = self.next().transpose()?
        {
            start.extend(piece.chars().filter(|letter| !letter.is_whitespace()).take(length - start.len()));
            pieces.push(piece);
        }
        self.put_back(pieces);
        Ok(start.into_iter().collect())
    }

    /// Has `pieces` come again, before the rest.
    fn put_back(&mut self, pieces: Vec<String>) {
        pieces.into_iter().rev().for_each(|piece| self.pieces.push_front(piece));
    }
}

impl Iterator for InputText {
    type Item = anyhow::Result<String>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.pieces.is_empty() {
            let mut chunk = [0; 16 << 10];
            let text = match self.source.as_mut()?.read(&mut chunk) {
                Ok(0) => {
                    self.source = None;
                    self.decoder.finish()
                }
                Ok(count) => {
                    self.head.extend(chunk[..count].iter().take(HEAD_BYTES - self.head.len()));
                    self.decoder.push(&chunk[..count])
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => {
                    self.source = None;
                    return Some(Err(error).with_context(|| format!("cannot read {}", self.name)));
                }
            };
            self.pieces.extend(lines_with_ends(&text));
        }
        self.pieces.pop_front().map(Ok)
    }
}

/// A journal's records, each with its place for an error to name. A torn last line is left out.
pub struct JournalLines {
    text: InputText,
    number: usize,
}

impl JournalLines {
    pub fn new(text: InputText) -> Self {
        JournalLines { text, number: 0 }
    }

    fn read(&mut self) -> anyhow::Result<Option<(String, Value)>> {
        let mut line = String::new();
        while line.trim().is_empty() || !line.ends_with('\n') {
            self.number += usize::from(line.is_empty() || line.ends_with('\n'));
            match self.text.next().transpose()? {
                Some(piece) => line += piece.trim_start_matches('\u{feff}'),
                None if line.trim().is_empty() => return Ok(None),
                None => break,
            }
        }
        let place = format!("{}, line {}", self.text.name, self.number);
        match serde_json::from_str(&line) {
            Err(_) if self.number > 1 && self.text.peek(1)?.is_empty() => {
                super::warn(&format!("{place} is cut short, and left out"));
                Ok(None)
            }
            parsed => Ok(Some((place.clone(), parsed.context(place)?))),
        }
    }
}

impl Iterator for JournalLines {
    type Item = anyhow::Result<(String, Value)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}

pub struct Frames {
    text: InputText,
    framer: Framer,
    ready: VecDeque<Frame>,
    skips_damage: bool,
    /// What has been read of an unfinished message since its first line.
    later_lines: Option<Vec<String>>,
    starts_line: bool,
}

impl Frames {
    /// No path, or `-`, means standard input.
    pub fn open(path: Option<&Path>) -> anyhow::Result<Frames> {
        InputText::open(path).map(Frames::new)
    }

    pub fn new(text: InputText) -> Frames {
        let (framer, ready) = Default::default();
        Frames { text, framer, ready, skips_damage: false, later_lines: None, starts_line: true }
    }

    /// After a message with no sure end, goes on at the next line that starts with `{`.
    /// That is a guess, so it is only for commands that move nothing.
    pub fn skipping_damage(self) -> Frames {
        Frames { skips_damage: true, ..self }
    }

    fn take(&mut self, piece: Option<String>) {
        if self.framer.has_ended() && self.starts_line && piece.as_ref().is_some_and(|piece| piece.starts_with('{')) {
            self.framer = Framer::default();
        }
        let mut frames = match &piece {
            Some(piece) => self.framer.push_text(piece),
            None => self.framer.finish(),
        };
        self.starts_line = piece.as_ref().is_none_or(|piece| piece.ends_with(['\n', '\r']));
        self.later_lines.iter_mut().for_each(|lines| lines.extend(piece.clone()));
        let later_lines = self.later_lines.take_if(|_| !frames.is_empty());
        if let Some(Frame::Lost { head, refusal }) = frames.last_mut() {
            self.skips_damage &= !is_printed_without_indent(head);
            if !self.skips_damage {
                refusal.message += ". What follows it is not read";
            } else if let Some(lines) = later_lines.filter(|_| frames.len() == 1) {
                self.text.put_back(lines);
                self.starts_line = true;
            }
        } else if self.skips_damage && self.starts_line && self.framer.buffered() > 0 {
            self.later_lines.get_or_insert_default();
        }
        self.ready.extend(frames);
    }
}

/// In such a message the objects within start lines too.
fn is_printed_without_indent(head: &[u8]) -> bool {
    ["{\n\"", "{\r\n\"", "{\r\""].iter().any(|start| head.starts_with(start.as_bytes()))
}

impl Iterator for Frames {
    type Item = anyhow::Result<Frame>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.ready.is_empty() && (self.skips_damage || !self.framer.has_ended()) {
            match self.text.next().transpose() {
                Ok(None) if self.framer.has_ended() => break,
                Ok(piece) => self.take(piece),
                Err(error) => return Some(Err(error)),
            }
        }
        self.ready.pop_front().map(Ok)
    }
}

#[cfg(test)]
mod tests {
    use message::parse;

    use super::*;

    fn outcomes(text: String, skips_damage: bool) -> Vec<bool> {
        let frames =
            Frames { skips_damage, ..Frames::new(InputText::new(Box::new(io::Cursor::new(text)), "test".into())) };
        frames.map(|frame| parse(frame.unwrap()).is_ok()).collect()
    }

    #[test]
    fn a_line_cut_anywhere_ends_what_is_sent_but_spares_what_is_solved() {
        let good = r#"{"type": "move", "user": "a", "position_m": [0, 0, 0]}"#;
        for cut in 2..good.len() {
            for next in [good.to_owned(), good.replace('{', "{\n  ")] {
                let text = format!("{good}\n{}\n{next}\n{next}", &good[..cut]);
                assert_eq!(outcomes(text.clone(), true), [true, false, true, true], "{text}");
                assert_eq!(outcomes(text.clone(), false), [true, false], "{text}");
            }
        }
        assert_eq!(outcomes(format!("{{\n\"meta\": [\n{good}\n"), true), [false]);
    }
}
