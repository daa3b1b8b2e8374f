//! Bytes to text: UTF-8 or UTF-16, with or without a byte-order mark.

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};

/// Decodes a stream piece by piece. Bytes that are not text become U+FFFD.
#[derive(Default)]
pub struct Decoder {
    first_byte: Option<u8>,
    inner: Option<encoding_rs::Decoder>,
}

impl Decoder {
    pub fn push(&mut self, bytes: &[u8]) -> String {
        if let Some(inner) = &mut self.inner {
            let mut text = String::with_capacity(inner.max_utf8_buffer_length(bytes.len()).unwrap_or(0));
            let _ = inner.decode_to_string(bytes, &mut text, false);
            return text;
        }
        let head: Vec<u8> = self.first_byte.take().into_iter().chain(bytes.iter().copied()).collect();
        // Our texts start in ASCII, so a zero byte gives away unmarked UTF-16. A mark overrides this.
        let encoding = match head[..] {
            [] | [_] => {
                self.first_byte = head.first().copied();
                return String::new();
            }
            [0, b'\t'..=b'~', ..] => UTF_16BE,
            [b'\t'..=b'~', 0, ..] => UTF_16LE,
            _ => UTF_8,
        };
        self.inner = Some(encoding.new_decoder());
        self.push(&head)
    }

    /// What is left when the stream ends before its encoding is known.
    pub fn finish(&mut self) -> String {
        String::from_utf8_lossy(self.first_byte.take().as_slice()).into_owned()
    }
}

/// `text` cut after each carriage return and each line feed.
pub fn lines_with_ends(text: &str) -> Vec<String> {
    // A long message has many pieces with no end, and one character is found far faster than either of two.
    if !text.is_empty() && !text.contains('\n') && !text.contains('\r') {
        return vec![text.to_owned()];
    }
    text.split_inclusive(['\n', '\r']).map(str::to_owned).collect()
}

pub fn decode(bytes: &[u8]) -> String {
    let mut decoder = Decoder::default();
    decoder.push(bytes) + &decoder.finish()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::test_runner::{Config as Runs, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Runs { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 3000, ..Runs::default() })]

        #[test]
        fn damaged_text_reads_the_same_in_pieces_as_whole(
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
