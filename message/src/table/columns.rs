//! A table's header: which column holds what.

use super::parameters::SParameter;
use super::titles::Quantity::{self, *};
use super::titles::{Meaning, Unit, meaning, scale, words};
use crate::Refusal;
use crate::text::quoted;

#[derive(Clone)]
pub struct Column {
    pub index: usize,
    pub title: String,
    /// Turns its numbers into SI units.
    pub scale: f64,
    pub unit: Option<Unit>,
}

pub struct Header {
    pub titles: Vec<String>,
    meanings: Vec<Meaning>,
}

impl Header {
    pub fn new(titles: Vec<String>) -> Header {
        Header { meanings: titles.iter().map(|title| meaning(title)).collect(), titles }
    }

    pub fn known(&self) -> usize {
        self.meanings.iter().filter(|meaning| meaning.quantity.is_some_and(|quantity| quantity != Aside)).count()
    }

    pub fn unknown(&self) -> impl Iterator<Item = &String> {
        self.titles.iter().zip(&self.meanings).filter(|(_, meaning)| meaning.quantity.is_none()).map(|(title, _)| title)
    }

    pub fn has(&self, quantity: Quantity) -> bool {
        self.places(quantity).next().is_some()
    }

    pub fn has_position(&self) -> bool {
        [X, Y, Z].into_iter().any(|axis| self.has(axis))
    }

    pub fn has_channel(&self) -> bool {
        let has_polar = self.has(Phase) && (self.has(Decibels) || self.has(Magnitude));
        has_polar || self.has(Complex) || (self.has(Real) && self.has(Imaginary))
    }

    /// Whether it has a channel, and is no prose that happens to hold such words as "x" and "channel".
    pub fn names_channel(&self) -> bool {
        let unknown = self.meanings.iter().filter(|meaning| meaning.quantity.is_none() && meaning.parameter.is_none());
        self.has_channel() && self.known() > unknown.count().clamp(1, 3)
    }

    pub fn has_offsets(&self) -> bool {
        self.places(Frequency).any(|(index, _)| self.titles[index].to_lowercase().contains("offset"))
    }

    pub fn starts_with_name(&self) -> bool {
        self.meanings.first().is_some_and(|first| matches!(first.quantity, Some(User | Antenna | Aside)))
    }

    /// Whether it has a power or a magnitude, and no column tells of a phase.
    pub fn has_power_alone(&self) -> bool {
        let has_any = |quantities: &[Quantity]| quantities.iter().any(|quantity| self.has(*quantity));
        has_any(&[Decibels, Magnitude, Received]) && !has_any(&[Phase, Real, Imaginary, Complex])
    }

    pub fn has_reading(&self) -> bool {
        self.has_channel() || self.has_power_alone()
    }

    /// Those that the titles name, each once.
    pub fn parameters(&self) -> Vec<SParameter> {
        let mut parameters: Vec<SParameter> = self.meanings.iter().filter_map(|meaning| meaning.parameter).collect();
        parameters.sort();
        parameters.dedup();
        parameters
    }

    /// The header in which the columns of all other S-parameters are asides.
    pub fn keeping(&self, parameters: &[SParameter]) -> Header {
        let kept = |meaning: &Meaning| match meaning.parameter {
            Some(own) if !parameters.contains(&own) => Meaning { quantity: Some(Aside), ..Meaning::default() },
            _ => *meaning,
        };
        Header { titles: self.titles.clone(), meanings: self.meanings.iter().map(kept).collect() }
    }

    fn places(&self, quantity: Quantity) -> impl Iterator<Item = (usize, Option<Unit>)> {
        let own = self.meanings.iter().enumerate().filter(move |(_, meaning)| meaning.quantity == Some(quantity));
        own.map(|(index, meaning)| (index, meaning.unit))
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
        // R&S saves an S-parameter once for each trace that shows it.
        let is_trace = |index: usize| self.meanings[index].parameter.is_some() && self.titles[index].contains(":Trc");
        if places.iter().all(|(index, _)| is_trace(*index)) {
            places.truncate(1);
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
        Ok(Some(Column { index, title, scale, unit }))
    }
}
