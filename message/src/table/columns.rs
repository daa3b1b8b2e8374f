//! What a table's header says of each column: its quantity and its unit.

use std::f64::consts::PI;

use crate::Refusal;
use crate::text::quoted;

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

const NAMES: [(Quantity, &str); 16] = [
    (User, "user ue id username terminal"),
    (Antenna, "antenna ant element bsantenna bselement rx rxantenna port"),
    (X, "x"),
    (Y, "y"),
    (Z, "z"),
    (Real, "re real i"),
    (Imaginary, "im imag imaginary q"),
    (Complex, "h s21 channel"),
    (Magnitude, "mag magnitude amp amplitude abs"),
    (Decibels, "gain power level logmag"),
    (Phase, "phase angle ang arg"),
    (Frequency, "f freq frequency offset frequencyoffset freqoffset subcarrier subcarriers subcarrieroffset"),
    (Carrier, "carrier carrierfrequency"),
    (Wavelength, "wavelength"),
    (Noise, "noise"),
    (Rate, "rate ratebps"),
];
const ASIDES: &str =
    "point position pos step index no row unnamed unnamed0 time times timestamp date note notes comment";
/// Words that add nothing to the name beside them, as in `S21 real part` and `user id`.
const FILLERS: &str = "h s21 channel pos position part id index idx no nr number in";

/// What a word says of a column's unit, and how many of the SI unit that is.
#[derive(Clone, Copy, PartialEq)]
enum Unit {
    Length(f64),
    Hertz(f64),
    Angle(f64),
    Db,
    Dbm,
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
        "lin" | "linear" => Unit::Linear,
        _ => return None,
    })
}

/// Metres in one of `name`, if it is a unit of length.
pub fn length_unit(name: &str) -> Option<f64> {
    if let Unit::Length(metres) = unit(&name.to_lowercase())? { Some(metres) } else { None }
}

fn is_one_of(words: &str, word: &str) -> bool {
    words.split(' ').any(|own| own == word)
}

/// Splits at punctuation, and where a capital follows a small letter, as in `PhaseDeg`.
fn words(title: &str) -> Vec<String> {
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

fn meaning(title: &str) -> Option<(Quantity, Option<Unit>)> {
    let mut words = words(title);
    let unit = words.last().and_then(|last| unit(last));
    words.truncate(words.len() - usize::from(unit.is_some()));
    let whole = words.concat();
    let short: String = words.into_iter().filter(|word| !is_one_of(FILLERS, word)).collect();
    let named = |name: &str| NAMES.iter().find(|(_, names)| is_one_of(names, name)).map(|(quantity, _)| *quantity);
    let quantity = match (named(&short).or_else(|| named(&whole)), unit) {
        (Some(Complex | Magnitude), Some(Unit::Db | Unit::Dbm)) => Decibels,
        (Some(Complex), Some(Unit::Angle(_))) => Phase,
        (Some(Complex), Some(Unit::Linear)) => Magnitude,
        (Some(quantity), _) => quantity,
        (None, Some(Unit::Db)) if whole.is_empty() => Decibels,
        (None, Some(Unit::Angle(_))) if whole.is_empty() => Phase,
        (None, Some(Unit::Length(_))) if short.is_empty() && !whole.is_empty() => X,
        (None, None) if whole.is_empty() || is_one_of(ASIDES, &whole) || is_one_of(ASIDES, &short) => Aside,
        (None, _) => return None,
    };
    Some((quantity, unit))
}

#[derive(Clone)]
pub struct Column {
    pub index: usize,
    pub title: String,
    /// Turns its numbers into SI units.
    pub scale: f64,
}

pub struct Header {
    pub titles: Vec<String>,
    meanings: Vec<Option<(Quantity, Option<Unit>)>>,
}

impl Header {
    pub fn new(titles: Vec<String>) -> Header {
        Header { meanings: titles.iter().map(|title| meaning(title)).collect(), titles }
    }

    pub fn known(&self) -> usize {
        self.meanings.iter().flatten().filter(|(quantity, _)| *quantity != Aside).count()
    }

    pub fn unknown(&self) -> impl Iterator<Item = &String> {
        self.titles.iter().zip(&self.meanings).filter(|(_, meaning)| meaning.is_none()).map(|(title, _)| title)
    }

    pub fn has(&self, quantity: Quantity) -> bool {
        self.places(quantity).next().is_some()
    }

    fn places(&self, quantity: Quantity) -> impl Iterator<Item = (usize, Option<Unit>)> {
        let meanings = self.meanings.iter().enumerate().filter_map(|(index, meaning)| Some((index, (*meaning)?)));
        meanings.filter(move |(_, (own, _))| *own == quantity).map(|(index, (_, unit))| (index, unit))
    }

    /// The one column of `quantity`. `position_unit_m` stands in for a unit that a position's title lacks.
    pub fn column(&self, quantity: Quantity, position_unit_m: Option<f64>) -> Result<Option<Column>, Refusal> {
        let mut places: Vec<_> = self.places(quantity).collect();
        // A subcarrier's number may stand beside its frequency, and a row's `id` beside its user.
        let is_counter = |(index, unit): &(usize, Option<Unit>)| {
            (quantity == Frequency && unit.is_none()) || words(&self.titles[*index]) == ["id"]
        };
        if places.iter().any(|place| !is_counter(place)) {
            places.retain(|place| !is_counter(place));
        }
        let (index, unit) = match places[..] {
            [] => return Ok(None),
            [only] => only,
            [(first, _), (second, _), ..] => {
                let [first, second] = [first, second].map(|index| quoted(&self.titles[index]));
                return Err(Refusal::invalid(format!("the columns {first} and {second} mean the same: keep one")));
            }
        };
        let title = quoted(&self.titles[index]);
        let scale = scale(quantity, unit, position_unit_m).map_err(|cure| {
            Refusal::invalid(format!("the column {title} lacks its unit, or has a wrong one: {cure}"))
        })?;
        Ok(Some(Column { index, title, scale }))
    }
}

/// A unit is never guessed. The error is the cure.
fn scale(quantity: Quantity, unit: Option<Unit>, position_unit_m: Option<f64>) -> Result<f64, &'static str> {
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
        (Decibels, _) => Err("give the received power over the transmitted, and name it gain_db"),
        (Noise, _) => Err("name it noise_dbm"),
        (_, None | Some(Unit::Linear)) => Ok(1.0),
        (_, Some(_)) => Err("it takes plain numbers, so leave the unit out"),
    }
}
