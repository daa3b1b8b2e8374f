//! The generic protocol's lines: an id, some words, and a checksum.

use super::Token;
use crate::spec::PointMm;
use crate::text::{put_fixed, split_once, whole};

/// Targets are written to a tenth of a micrometre, so that a move fits an Arduino's 64-byte buffer.
pub(super) const DECIMALS: usize = 4;
/// No stage is a kilometre long, and sums of such figures stay finite.
const LARGEST_FIGURE: f64 = 1e6;

/// CRC-16/XMODEM, which Python and avr-libc have built in.
fn checksum(text: &[u8]) -> u16 {
    const POLYNOMIAL: u16 = 0x1021;
    let shift = |crc: u16, _| if crc & 0x8000 == 0 { crc << 1 } else { crc << 1 ^ POLYNOMIAL };
    text.iter().fold(0, |crc, &byte| (0..8).fold(crc ^ u16::from(byte) << 8, shift))
}

/// Ends the line that starts at `start` with its checksum.
pub(crate) fn seal(out: &mut Vec<u8>, start: usize) {
    const HEX: &[u8; 16] = b"0123456789ABCDEF";
    let sum = usize::from(checksum(&out[start..]));
    out.extend_from_slice(b" *");
    out.extend([12, 8, 4, 0].map(|shift| HEX[sum >> shift & 15]));
}

/// The text of a line that ends in its own checksum.
pub(crate) fn unseal(line: &[u8]) -> Option<&[u8]> {
    let (text, tail) = line.split_last_chunk::<6>()?;
    let stated = u16::from_str_radix(str::from_utf8(tail.strip_prefix(b" *")?).ok()?, 16).ok()?;
    (stated == checksum(text)).then_some(text)
}

/// A line's id, and the rest of it.
pub(crate) fn split_id(text: &[u8]) -> Option<(u16, &[u8])> {
    let (id, rest) = split_once(text.trim_ascii(), b' ')?;
    Some((whole(id)?, rest.trim_ascii()))
}

pub(crate) fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// Exponents are allowed, since most languages print small numbers with one.
pub(crate) fn number(word: Option<&[u8]>) -> Option<f64> {
    whole::<f64>(word?).filter(|value| value.abs() <= LARGEST_FIGURE)
}

pub(crate) fn point<'a>(words: &mut impl Iterator<Item = &'a [u8]>) -> Option<PointMm> {
    Some([number(words.next())?, number(words.next())?, number(words.next())?])
}

pub(crate) fn put_numbers(out: &mut Vec<u8>, numbers: &[f64]) {
    for &number in numbers {
        out.push(b' ');
        put_fixed(out, number, DECIMALS);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Request {
    Hello,
    Status,
    Move { to: PointMm, speed_mm_s: f64 },
    Stop,
    Home,
}

pub(super) fn put_request(out: &mut Vec<u8>, id: u16, request: Request, token: Option<&Token>) {
    let start = out.len();
    put_fixed(out, id.into(), 0);
    out.extend_from_slice(match request {
        Request::Hello => b" hello",
        Request::Status => b" status",
        Request::Move { .. } => b" move",
        Request::Stop => b" stop",
        Request::Home => b" home",
    });
    match (request, token) {
        (Request::Hello, Some(token)) => out.extend([b" ", token.as_str().as_bytes()].concat()),
        (Request::Move { to: [x, y, z], speed_mm_s }, _) => put_numbers(out, &[x, y, z, speed_mm_s]),
        _ => {}
    }
    seal(out, start);
    out.push(b'\n');
}

/// What a stage says of itself.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Description {
    pub min_mm: PointMm,
    pub max_mm: PointMm,
    pub tolerance_mm: f64,
    pub stops: bool,
    pub homes: bool,
    pub timeout_s: Option<f64>,
    /// How long it may leave a request unanswered, if longer than usual.
    pub patience_s: Option<f64>,
    pub name: Option<Vec<u8>>,
    pub has_checksums: bool,
}

/// The answer to `hello`.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Greeting {
    Stage(Description),
    Denied,
}

/// Any unknown word spoils the answer, so that a misspelt `stop` does not pass in silence.
pub(super) fn parse_greeting(text: &[u8], has_checksums: bool) -> Option<Greeting> {
    let mut words = words(text);
    match words.next()? {
        b"stage" => {}
        b"denied" => return Some(Greeting::Denied),
        _ => return None,
    }
    let (mut min_mm, mut max_mm, mut tolerance_mm) = (None, None, None);
    let mut stage = Description { has_checksums, ..Description::default() };
    while let Some(word) = words.next() {
        match word {
            b"min" => min_mm = point(&mut words),
            b"max" => max_mm = point(&mut words),
            b"tolerance" => tolerance_mm = number(words.next()),
            b"stop" => stage.stops = true,
            b"home" => stage.homes = true,
            b"timeout" => stage.timeout_s = Some(number(words.next()).filter(|&time_s| time_s > 0.0)?),
            b"patience" => stage.patience_s = Some(number(words.next())?),
            b"name" => stage.name = Some(words.next()?.to_vec()),
            _ => return None,
        }
    }
    let tolerance_mm = tolerance_mm.filter(|&tolerance| tolerance >= 0.0)?;
    Some(Greeting::Stage(Description { min_mm: min_mm?, max_mm: max_mm?, tolerance_mm, ..stage }))
}

/// The answer to every other request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum StageState<'a> {
    Idle(PointMm),
    Busy(Option<PointMm>),
    Unhomed,
    Error(&'a [u8]),
}

pub(super) fn parse_state(text: &[u8]) -> Option<StageState<'_>> {
    let (verb, rest) = split_once(text, b' ').unwrap_or((text, b""));
    let mut words = words(rest);
    let state = match verb {
        b"error" => return Some(StageState::Error(rest)),
        b"idle" => StageState::Idle(point(&mut words)?),
        b"busy" if rest.is_empty() => StageState::Busy(None),
        b"busy" => StageState::Busy(Some(point(&mut words)?)),
        b"unhomed" => StageState::Unhomed,
        _ => return None,
    };
    words.next().is_none().then_some(state)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_has_its_published_check_value() {
        assert_eq!(unseal(b"123456789 *31C3"), Some(&b"123456789"[..]));
        assert_eq!(unseal(b"123456789 *31c3"), Some(&b"123456789"[..]));
        assert_eq!(unseal(b"123456798 *31C3"), None);
    }

    #[test]
    fn the_longest_move_fits_an_arduinos_buffer() {
        let mut out = Vec::new();
        put_request(&mut out, 999, Request::Move { to: [-9999.0; 3], speed_mm_s: 9999.0 }, None);
        assert!(out.starts_with(b"999 move -9999.0000 -9999.0000 -9999.0000 9999.0000 *") && out.len() < 64);
    }

    #[test]
    fn a_position_is_three_finite_numbers() {
        assert_eq!(parse_state(b"idle 1  -2.5 1e-05"), Some(StageState::Idle([1.0, -2.5, 1e-5])));
        for text in ["idle", "idle 1 2", "idle 1 2 3 4", "idle 1,5 2 3", "idle nan 0 0", "idle inf 0 0", "busy 1", "ok"]
        {
            assert_eq!(parse_state(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn a_greeting_is_whole_or_is_not_understood() {
        let whole = "stage min 0 0 0 max 1 1 0 tolerance 0.1";
        assert!(parse_greeting(whole.as_bytes(), false).is_some());
        for text in
            [&format!("{whole} stpo"), &format!("{whole} timeout 0"), "stage min 0 0 max 1 1 tolerance 1", "stage"]
        {
            assert_eq!(parse_greeting(text.as_bytes(), false), None, "{text}");
        }
    }
}
