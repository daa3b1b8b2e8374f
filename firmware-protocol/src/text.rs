//! Lines and numbers of ASCII protocols, read and written without allocating.

/// Longer than any line that a supported controller sends.
const LONGEST_LINE: usize = 512;

/// Cuts a byte stream into lines.
#[derive(Debug, Default)]
pub(crate) struct Lines {
    line: Vec<u8>,
    complete: bool,
}

impl Lines {
    /// Takes bytes off `input` up to the end of the next line that is not empty. Of an overlong
    /// line only the end is kept, since that is where a message would follow noise.
    pub fn next<'a>(&'a mut self, input: &mut &[u8]) -> Option<&'a [u8]> {
        if std::mem::take(&mut self.complete) {
            self.line.clear();
        }
        while !input.is_empty() {
            let end = input.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let (text, rest) = input.split_at(end.unwrap_or(input.len()));
            self.line.extend_from_slice(text);
            self.line.drain(..self.line.len().saturating_sub(LONGEST_LINE));
            *input = rest.get(1..).unwrap_or_default();
            if end.is_some() && !self.line.is_empty() {
                self.complete = true;
                return Some(&self.line);
            }
        }
        None
    }
}

/// Appends `value` with exactly `decimals` places.
pub(crate) fn put_fixed(out: &mut Vec<u8>, value: f64, decimals: usize) {
    let scaled = (value * 10_u64.pow(decimals as u32) as f64).round() as i64;
    if scaled < 0 {
        out.push(b'-');
    }
    let mut digits = [b'0'; 20];
    let (mut rest, mut start) = (scaled.unsigned_abs(), digits.len());
    while rest > 0 {
        start -= 1;
        digits[start] += (rest % 10) as u8;
        rest /= 10;
    }
    let point = digits.len() - decimals;
    out.extend_from_slice(&digits[start.min(point - 1)..point]);
    if decimals > 0 {
        out.push(b'.');
        out.extend_from_slice(&digits[point..]);
    }
}

/// A plain decimal number and its count of decimal places. No exponent, infinity or NaN.
pub(crate) fn decimal(text: &[u8]) -> Option<(f64, usize)> {
    let (sign, digits) = match text {
        [b'-', rest @ ..] => (-1.0, rest),
        [b'+', rest @ ..] => (1.0, rest),
        _ => (1.0, text),
    };
    let (mut value, mut scale, mut point) = (0.0, 1.0, None);
    for (index, &byte) in digits.iter().enumerate() {
        match byte {
            b'0'..=b'9' => {
                value = value * 10.0 + f64::from(byte - b'0');
                scale *= if point.is_some() { 10.0 } else { 1.0 };
            }
            b'.' if point.is_none() => point = Some(index + 1),
            _ => return None,
        }
    }
    let has_digit = digits.len() > usize::from(point.is_some());
    let places = point.map_or(0, |point| digits.len() - point);
    (has_digit && digits.len() <= 100).then_some((sign * value / scale, places))
}

/// A whole number that fits `T`.
pub(crate) fn whole<T: std::str::FromStr>(text: &[u8]) -> Option<T> {
    std::str::from_utf8(text).ok()?.parse().ok()
}

/// Where `needle` first occurs in `text`.
pub(crate) fn find(text: &[u8], needle: &[u8]) -> Option<usize> {
    text.windows(needle.len()).position(|window| window == needle)
}

/// A controller's words as harmless text of a bounded length, for a message to quote.
pub(crate) fn quote(line: &[u8]) -> String {
    const LONGEST_QUOTE: usize = 80;
    let shown = line.iter().take(LONGEST_QUOTE).map(|&byte| match byte {
        b' '..=b'~' => char::from(byte),
        _ => char::REPLACEMENT_CHARACTER,
    });
    format!("\"{}{}\"", shown.collect::<String>(), if line.len() > LONGEST_QUOTE { "…" } else { "" })
}

/// As [`quote`], for a sentence in any language that is meant for the operator.
pub(crate) fn quote_prose(text: &[u8]) -> String {
    const LONGEST_PROSE: usize = 240;
    let is_harmless = |letter: char| matches!(letter, ' '..='~') || letter.is_alphanumeric();
    // In advice, `{user}` would be taken for the place of the user's name.
    let text = String::from_utf8_lossy(text).replace("{user}", "{ user }");
    let shown = text.chars().map(|letter| if is_harmless(letter) { letter } else { char::REPLACEMENT_CHARACTER });
    let ellipsis = if text.chars().count() > LONGEST_PROSE { "…" } else { "" };
    format!("\"{}{ellipsis}\"", shown.take(LONGEST_PROSE).collect::<String>())
}

/// The two sides of the first `separator`.
pub(crate) fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = text.iter().position(|&byte| byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fixed_point_agrees_with_the_standard_library() {
        for (value, decimals) in [(0.0, 3), (-0.004, 3), (-15.0, 3), (1234.5678, 4), (1200.0, 0)] {
            let mut out = Vec::new();
            put_fixed(&mut out, value, decimals);
            assert_eq!(out, format!("{value:.decimals$}").as_bytes());
            assert_eq!(decimal(&out), Some((value, decimals)));
        }
    }

    #[test]
    fn only_plain_numbers_are_read() {
        for text in ["", "-", ".", "1e3", "nan", "inf", "1.2.3", "1,5", "--1", &"9".repeat(400)] {
            assert_eq!(decimal(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn lines_survive_splits_and_endless_noise() {
        let mut lines = Lines::default();
        assert_eq!(lines.next(&mut &b"\r\no"[..]), None);
        assert_eq!(lines.next(&mut &b"k\r\n"[..]), Some(&b"ok"[..]));
        assert_eq!(lines.next(&mut &[b'x'; 100_000][..]), None);
        assert_eq!(lines.next(&mut &b"\n"[..]).map(<[u8]>::len), Some(LONGEST_LINE));
    }
}
