//! Bytes to text: UTF-8 or UTF-16, with or without a byte-order mark.
//!
//! `encoding_rs` does the same, and the tests compare with it. It would add 3 % to the first build.

use std::borrow::Cow;

#[derive(Clone, Copy)]
enum Encoding {
    Utf8,
    Utf16(fn([u8; 2]) -> u16),
}

impl Encoding {
    /// The encoding of a stream that starts with `head`, and the length of its mark. None if it is too soon to tell.
    fn of(head: &[u8]) -> Option<(Encoding, usize)> {
        Some(match head {
            [] | [_] | [0xef, 0xbb] => return None,
            [0xef, 0xbb, 0xbf, ..] => (Encoding::Utf8, 3),
            [0xfe, 0xff, ..] => (Encoding::Utf16(u16::from_be_bytes), 2),
            [0xff, 0xfe, ..] => (Encoding::Utf16(u16::from_le_bytes), 2),
            // Our texts start in ASCII, so a zero byte gives away unmarked UTF-16.
            [0, b'\t'..=b'~', ..] => (Encoding::Utf16(u16::from_be_bytes), 0),
            [b'\t'..=b'~', 0, ..] => (Encoding::Utf16(u16::from_le_bytes), 0),
            _ => (Encoding::Utf8, 0),
        })
    }

    /// The text of `bytes`, and how many at their end begin a character that is still to be completed.
    fn decode(self, bytes: &[u8]) -> (String, usize) {
        match self {
            Encoding::Utf8 => {
                if let Ok(text) = str::from_utf8(bytes) {
                    return (text.to_owned(), 0);
                }
                let tail = bytes.utf8_chunks().last().map_or(&[][..], |chunk| chunk.invalid());
                let is_cut = str::from_utf8(tail).is_err_and(|error| error.error_len().is_none());
                let held = if is_cut { tail.len() } else { 0 };
                (String::from_utf8_lossy(&bytes[..bytes.len() - held]).into_owned(), held)
            }
            Encoding::Utf16(unit) => {
                let mut units: Vec<u16> = bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
                units.pop_if(|last| (0xd800..0xdc00).contains(last));
                (String::from_utf16_lossy(&units), bytes.len() - 2 * units.len())
            }
        }
    }
}

/// Decodes a stream piece by piece. Bytes that are not text become U+FFFD.
#[derive(Default)]
pub struct Decoder {
    encoding: Option<Encoding>,
    undecoded: Vec<u8>,
}

impl Decoder {
    pub fn push(&mut self, bytes: &[u8]) -> String {
        let bytes: Cow<[u8]> =
            if self.undecoded.is_empty() { bytes.into() } else { [&self.undecoded, bytes].concat().into() };
        let Some((encoding, mark)) = self.encoding.map(|known| (known, 0)).or_else(|| Encoding::of(&bytes)) else {
            self.undecoded = bytes.into_owned();
            return String::new();
        };
        let (text, held) = encoding.decode(&bytes[mark..]);
        (self.encoding, self.undecoded) = (Some(encoding), bytes[bytes.len() - held..].to_vec());
        text
    }

    /// What is left when the stream ends before its encoding is known.
    pub fn finish(&mut self) -> String {
        let head = std::mem::take(&mut self.undecoded);
        if self.encoding.is_none() { String::from_utf8_lossy(&head).into_owned() } else { String::new() }
    }
}

/// `text` cut after each carriage return and each line feed.
pub fn lines_with_ends(text: &str) -> Vec<String> {
    text.split_inclusive(['\n', '\r']).map(str::to_owned).collect()
}

pub fn decode(bytes: &[u8]) -> String {
    let mut decoder = Decoder::default();
    decoder.push(bytes) + &decoder.finish()
}

#[cfg(test)]
mod tests {
    use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::test_runner::{Config as Runs, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Runs { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 3000, ..Runs::default() })]

        #[test]
        fn damaged_text_reads_as_encoding_rs_reads_it(
            (head, encoding) in select(vec![
                (&b"{ "[..], UTF_8), (b"\xef\xbb\xbf", UTF_8), (b"\xef\xbb{", UTF_8), (b"\xff\xfe", UTF_16LE),
                (b"\xfe\xff", UTF_16BE), (b"{\0", UTF_16LE), (b"\0{", UTF_16BE),
            ]),
            body in prop::collection::vec(select(&b"a\0\x80\x9f\xa0\xbb\xbf\xc2\xd8\xdc\xe0\xed\xef\xf0\xf4\xff"[..]), 0..24),
            piece in 1..9usize,
        ) {
            let bytes = [head, &body, b"...."].concat();
            let mut expected = String::with_capacity(200);
            let _ = encoding.new_decoder().decode_to_string(&bytes, &mut expected, false);
            let mut decoder = Decoder::default();
            prop_assert_eq!(bytes.chunks(piece).map(|chunk| decoder.push(chunk)).collect::<String>(), expected);
        }
    }

    #[test]
    fn every_encoding_gives_the_same_text_however_it_is_split() {
        let text = "{\"id\": \"µ1\"}\r\n";
        let marked = format!("\u{feff}{text}");
        for source in [text, &marked] {
            let little: Vec<u8> = source.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = source.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [source.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes), text);
                let mut decoder = Decoder::default();
                assert_eq!(bytes.chunks(1).map(|byte| decoder.push(byte)).collect::<String>(), text);
            }
        }
    }
}
