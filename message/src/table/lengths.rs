//! Numbers and units as file names spell them, such as `-2.5mm`, `m2p5mm` and `2,5_mm`. The text is in small letters.

use super::parameters::digits;
use super::titles::length_unit;

const SIGNS: [(&str, f64); 9] = [
    ("-", -1.0),
    ("+", 1.0),
    ("minus", -1.0),
    ("neg", -1.0),
    ("plus", 1.0),
    ("m", -1.0),
    ("n", -1.0),
    ("p", 1.0),
    ("", 1.0),
];
pub const AXES: [char; 3] = ['x', 'y', 'z'];

pub fn starts_with_digit(text: &str) -> bool {
    text.starts_with(|letter: char| letter.is_ascii_digit())
}

/// The number at the start of `text`, and the rest.
pub fn number(text: &str) -> Option<(f64, &str)> {
    let (sign, unsigned) = SIGNS.into_iter().find_map(|(word, sign)| {
        let rest = text.strip_prefix(word)?;
        let rest = if word.len() > 1 { rest.trim_start_matches(['_', ' ']) } else { rest };
        starts_with_digit(rest).then_some((sign, rest))
    })?;
    let (whole, rest) = digits(unsigned);
    let (fraction, rest) = match rest.strip_prefix(['.', ',', 'p']) {
        Some(fraction) if starts_with_digit(fraction) => digits(fraction),
        _ => ("0", rest),
    };
    let (exponent, rest) = match rest.strip_prefix('e').map(|power| power.strip_prefix(['-', '+']).unwrap_or(power)) {
        Some(power) if starts_with_digit(power) => rest.split_at(rest.len() - digits(power).1.len()),
        _ => ("", rest),
    };
    let value = format!("{whole}.{fraction}{exponent}").parse::<f64>().ok().filter(|value| value.is_finite())?;
    Some((sign * value, rest))
}

/// Metres in the unit at the start of `text`, and the rest. The next axis may follow at once, as in `x1mmy2mm`.
pub fn unit(text: &str) -> Option<(f64, &str)> {
    let end = text.find(|letter: char| !letter.is_alphabetic() || AXES.contains(&letter)).unwrap_or(text.len());
    let (word, rest) = text.split_at(end);
    Some((length_unit(word).filter(|_| !starts_with_digit(rest))?, rest))
}

/// The same for a unit that may be set apart, as in `5_mm` and `5 (mm)`.
pub fn unit_apart(text: &str) -> Option<(f64, &str)> {
    unit(text.trim_start_matches(['_', ' ', '.', '(', '[']))
}
