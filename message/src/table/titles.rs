//! What one title says of its column: the quantity, the unit, and the S-parameter.

use std::f64::consts::PI;

use super::parameters::SParameter;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    User,
    Antenna,
    X,
    Y,
    Z,
    Real,
    Imaginary,
    Complex,
    Magnitude,
    Decibels,
    /// The power that arrived, whatever was sent.
    Received,
    Phase,
    Frequency,
    Carrier,
    Wavelength,
    Noise,
    Rate,
    /// A counter or a note, which says nothing of the channel.
    Aside,
}

use Quantity::*;

const NAMES: [(Quantity, &str); 17] = [
    (User, "user ue id username terminal"),
    (Antenna, "antenna ant element bsantenna bselement rx rxantenna port"),
    (X, "x"),
    (Y, "y"),
    (Z, "z"),
    (Real, "re real i"),
    (Imaginary, "im imag imaginary q"),
    (Complex, "h s21 channel"),
    (Magnitude, "mag magnitude amp amplitude abs linmag linearmagnitude"),
    (Decibels, "gain power level logmag logmagnitude"),
    (
        Received,
        "rssi rss rsrp snr pwr prx pr rxpower rxpwr rxlevel powerrx received receivedpower signal signallevel signalstrength",
    ),
    (Phase, "phase angle ang arg unwrappedphase"),
    (Frequency, "f freq frequency stimulus offset frequencyoffset freqoffset subcarrier subcarriers subcarrieroffset"),
    (Carrier, "carrier carrierfrequency"),
    (Wavelength, "wavelength"),
    (Noise, "noise"),
    (Rate, "rate ratebps"),
];
const ASIDES: &str = "point position pos step index no row unnamed unnamed0 time times timestamp date \
    note notes comment comments remark remarks";
/// Words that add nothing to the name beside them, as in `S21 real part` and `user id`.
const FILLERS: &str = "h s21 channel pos position part id index idx no nr number in";

/// What a word says of a column's unit, and how many of the SI unit that is.
#[derive(Clone, Copy, PartialEq)]
pub enum Unit {
    Length(f64),
    Hertz(f64),
    Angle(f64),
    Db,
    Dbm,
    Milliwatts(f64),
    Linear,
}

fn unit(word: &str) -> Option<Unit> {
    Some(match word {
        "m" | "metre" | "metres" | "meter" | "meters" => Unit::Length(1.0),
        "cm" => Unit::Length(1e-2),
        "mm" | "millimetre" | "millimetres" | "millimeter" | "millimeters" => Unit::Length(1e-3),
        // In a legacy code page, µ and ° arrive as the replacement character.
        "um" | "µm" | "μm" | "\u{fffd}m" => Unit::Length(1e-6),
        "deg" | "degree" | "degrees" | "°" | "\u{fffd}" => Unit::Angle(PI / 180.0),
        "rad" | "radian" | "radians" => Unit::Angle(1.0),
        "hz" => Unit::Hertz(1.0),
        "khz" => Unit::Hertz(1e3),
        "mhz" => Unit::Hertz(1e6),
        "ghz" => Unit::Hertz(1e9),
        "db" => Unit::Db,
        "dbm" => Unit::Dbm,
        "w" | "watt" | "watts" => Unit::Milliwatts(1e3),
        "mw" => Unit::Milliwatts(1.0),
        "uw" | "µw" | "μw" => Unit::Milliwatts(1e-3),
        "nw" => Unit::Milliwatts(1e-6),
        // Keysight writes U for a ratio.
        "lin" | "linear" | "u" => Unit::Linear,
        _ => return None,
    })
}

/// Metres in one of `name`, if it is a unit of length.
pub fn length_unit(name: &str) -> Option<f64> {
    if let Unit::Length(metres) = unit(&name.to_lowercase())? { Some(metres) } else { None }
}

/// Hertz in one of `name`, which is in small letters.
pub fn frequency_unit(name: &str) -> Option<f64> {
    if let Unit::Hertz(hertz) = unit(name)? { Some(hertz) } else { None }
}

fn is_one_of(words: &str, word: &str) -> bool {
    words.split(' ').any(|own| own == word)
}

/// Splits at punctuation, and where a capital follows a small letter, as in `PhaseDeg`.
pub fn words(title: &str) -> Vec<String> {
    let mut words = Vec::new();
    for part in title.split(|letter: char| !letter.is_alphanumeric() && !matches!(letter, '°' | '\u{fffd}')) {
        let is_joint =
            |&at: &usize| part[..at].ends_with(char::is_lowercase) && part[at..].starts_with(char::is_uppercase);
        let joint =
            part.char_indices().map(|(at, _)| at).find(is_joint).filter(|_| unit(&part.to_lowercase()).is_none());
        let (first, second) = part.split_at(joint.unwrap_or(0));
        words.extend([first, second].into_iter().filter(|word| !word.is_empty()).map(str::to_lowercase));
    }
    words
}

#[derive(Clone, Copy, Default)]
pub struct Meaning {
    /// None if the title is not known.
    pub quantity: Option<Quantity>,
    pub unit: Option<Unit>,
    pub parameter: Option<SParameter>,
}

pub fn meaning(title: &str) -> Meaning {
    let (parameter, words) = match split_parameter(title) {
        Some((parameter, rest)) => (Some(parameter), trace_words(&rest)),
        None if title.contains(":Trc") => (None, trace_words(title)),
        None => (None, words(title)),
    };
    let (quantity, unit) = spaced(&words).or_else(|| joined(&words)).unzip();
    let is_of_channel =
        quantity.is_none_or(|own| matches!(own, Real | Imaginary | Complex | Magnitude | Decibels | Received | Phase));
    Meaning { quantity, unit: unit.flatten(), parameter: parameter.filter(|_| is_of_channel) }
}

/// The S-parameter in a title such as `S21(DB)` or `ReS21`, and the title without it.
fn split_parameter(title: &str) -> Option<(SParameter, String)> {
    title.rmatch_indices(['s', 'S']).find_map(|(at, _)| {
        let (before, (parameter, after)) = (&title[..at], SParameter::starting(&title[at..])?);
        let word = before[before.trim_end_matches(char::is_alphabetic).len()..].to_lowercase();
        let starts_word = word.is_empty() || is_one_of("re im real imag db mag abs ang arg phase deg", &word);
        starts_word.then(|| (parameter, format!("{before} {after}")))
    })
}

/// The words of an analyser's title, without the name of the trace.
fn trace_words(title: &str) -> Vec<String> {
    let is_numbered =
        |word: &str, stems| is_one_of(stems, word.trim_end_matches(|letter: char| letter.is_ascii_digit()));
    let mut words = words(title);
    // A memory trace is a copy of some earlier sweep.
    if words.iter().any(|word| is_numbered(word, "mem")) {
        return vec!["note".into()];
    }
    // R&S writes `re:`, `im:`, `mag:`, `db:` or `ang:` before a name of the user's choice. Its angles are in degrees.
    let lower = title.to_lowercase();
    if let Some((part, _)) = lower.split_once(':').filter(|(part, _)| is_one_of("re im mag db ang", part)) {
        let own_unit =
            words.pop().filter(|last| !words.is_empty() && title.ends_with([']', ')']) && unit(last).is_some());
        words = [part.to_owned()].into_iter().chain(own_unit.or((part == "ang").then(|| "deg".into()))).collect();
    }
    words.retain(|word| !is_numbered(word, "tr trc trace ch"));
    words.insert(0, "h".into());
    words
}

/// For a title whose last word is its unit, or that has none.
fn spaced(words: &[String]) -> Option<(Quantity, Option<Unit>)> {
    let unit = words.last().and_then(|last| unit(last));
    with_unit(&words[..words.len() - usize::from(unit.is_some())], unit)
}

/// For a title such as `FREQHZ` or `xmm`. Only a unit that suits the quantity counts.
fn joined(words: &[String]) -> Option<(Quantity, Option<Unit>)> {
    let short: String = words.iter().filter(|word| !is_one_of(FILLERS, word)).map(String::as_str).collect();
    short.char_indices().skip(1).find_map(|(at, _)| {
        let own_unit = unit(&short[at..]).filter(|unit| *unit != Unit::Linear)?;
        with_unit(&[short[..at].to_owned()], Some(own_unit))
            .filter(|(quantity, unit)| scale(*quantity, *unit, None).is_ok())
    })
}

fn with_unit(words: &[String], unit: Option<Unit>) -> Option<(Quantity, Option<Unit>)> {
    let whole = words.concat();
    let short: String = words.iter().filter(|word| !is_one_of(FILLERS, word)).map(String::as_str).collect();
    let named = |name: &str| NAMES.iter().find(|(_, names)| is_one_of(names, name)).map(|(quantity, _)| *quantity);
    let quantity = match (named(&short).or_else(|| named(&whole)), unit) {
        (Some(Complex | Magnitude | Decibels), Some(Unit::Dbm | Unit::Milliwatts(_))) => Received,
        // `rx` alone is the antenna.
        (Some(Antenna), Some(Unit::Dbm)) if short == "rx" => Received,
        (Some(Complex | Magnitude), Some(Unit::Db)) => Decibels,
        (Some(Complex), Some(Unit::Angle(_))) => Phase,
        (Some(Complex), Some(Unit::Linear)) => Magnitude,
        (Some(quantity), _) => quantity,
        (None, Some(Unit::Db)) if whole.is_empty() => Decibels,
        (None, Some(Unit::Dbm)) if whole.is_empty() => Received,
        (None, Some(Unit::Angle(_))) if whole.is_empty() => Phase,
        (None, Some(Unit::Length(_))) if short.is_empty() && !whole.is_empty() => X,
        (None, None) if whole.is_empty() || is_one_of(ASIDES, &whole) || is_one_of(ASIDES, &short) => Aside,
        (None, _) => return None,
    };
    Some((quantity, unit))
}

/// A unit is never guessed. The error is the cure.
pub fn scale(quantity: Quantity, unit: Option<Unit>, position_unit_m: Option<f64>) -> Result<f64, &'static str> {
    match (quantity, unit) {
        (X | Y | Z | Wavelength, Some(Unit::Length(scale)))
        | (Phase, Some(Unit::Angle(scale)))
        | (Frequency | Carrier, Some(Unit::Hertz(scale))) => Ok(scale),
        (X | Y | Z, _) => {
            position_unit_m.filter(|_| unit.is_none()).ok_or("name it like x_mm or x_m, or give --position-unit")
        }
        (Wavelength, _) => Err("name it wavelength_m or wavelength_mm"),
        (Phase, _) => Err("name it phase_deg or phase_rad"),
        (Frequency, _) => Err("give frequencies, not indices, and name it like frequency_hz or offset_mhz"),
        (Carrier, _) => Err("name it carrier_hz or carrier_ghz"),
        (Decibels, Some(Unit::Db)) | (Noise, Some(Unit::Dbm)) | (Rate, None | Some(Unit::Hertz(_))) => Ok(1.0),
        (Decibels, _) => {
            Err("give the received power over the transmitted, and name it gain_db, or name a power power_dbm")
        }
        (Received, Some(Unit::Db | Unit::Dbm)) => Ok(1.0),
        (Received, Some(Unit::Milliwatts(scale))) => Ok(scale),
        (Received, _) => Err("name it like rssi_dbm or power_mw"),
        (Noise, _) => Err("name it noise_dbm"),
        (_, None | Some(Unit::Linear)) => Ok(1.0),
        (_, Some(_)) => Err("it takes plain numbers, so leave the unit out"),
    }
}
