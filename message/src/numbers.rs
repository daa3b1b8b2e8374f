//! Numeric arrays of any depth, read first and given a meaning afterwards.

use std::fmt;

use optimizer::channel::Point;
use serde::de::{Deserialize, DeserializeSeed, Deserializer, Error, SeqAccess, Visitor};

use super::Refusal;
use super::lenient::NULL;
use crate::text::quoted;

/// A number, or evenly nested lists of them, flattened in row-major order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Numbers {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
}

impl Numbers {
    /// Whether this is an array of `shape`, give or take the lists of one that MATLAB collapses.
    pub fn fits(&self, shape: &[usize]) -> bool {
        self.shape.iter().filter(|n| **n != 1).eq(shape.iter().filter(|n| **n != 1))
    }

    /// The number of rows, if this is a list of rows of `width`.
    pub fn rows(&self, width: usize) -> Option<usize> {
        let rows = self.values.len() / width;
        (rows > 0 && self.fits(&[rows, width])).then_some(rows)
    }

    /// How many complex numbers these are meant to be: one for each pair, or one each if they are not in pairs.
    pub fn complex_count(&self) -> usize {
        let in_pairs = self.shape.iter().rfind(|length| **length != 1) == Some(&2);
        if in_pairs { self.values.len() / 2 } else { self.values.len() }
    }

    pub fn is_absent(&self) -> bool {
        self.values.is_empty()
    }

    pub fn point(&self, field: &str) -> Result<Point, Refusal> {
        if !self.fits(&[3]) {
            return Err(Refusal::invalid(format!("{field} is {}: send [x, y, z] in metres", self.describe())));
        }
        Ok(Point::from_column_slice(&self.values))
    }

    /// A row for each of one or more positions.
    pub fn points(&self, field: &str) -> Result<Vec<Point>, Refusal> {
        if self.rows(3).is_none() {
            let cure = if self.shape.first() == Some(&3) { "transpose it, to" } else { "send" };
            return Err(Refusal::invalid(format!(
                "{field} is {}: {cure} a row [x, y, z] for each position, with 0 for a fixed axis",
                self.describe()
            )));
        }
        Ok(self.values.chunks(3).map(Point::from_column_slice).collect())
    }

    pub fn describe(&self) -> String {
        match self.shape[..] {
            [] => "a single number".into(),
            [0] => "an empty list".into(),
            [count] => format!("a list of {count} plain numbers"),
            _ => format!("a {} array", self.shape.iter().map(usize::to_string).collect::<Vec<_>>().join("×")),
        }
    }
}

impl<'de> Deserialize<'de> for Numbers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut values = Vec::new();
        let mut shape = Flatten(&mut values).deserialize(deserializer)?;
        shape.reverse();
        Ok(Numbers { shape, values })
    }
}

/// Appends the numbers it meets, and gives their shape, innermost first.
struct Flatten<'a>(&'a mut Vec<f64>);

impl<'de> DeserializeSeed<'de> for Flatten<'_> {
    type Value = Vec<usize>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Vec<usize>, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Flatten<'_> {
    type Value = Vec<usize>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("numbers, with a complex one written as [re, im]")
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<Vec<usize>, E> {
        self.0.push(value);
        Ok(Vec::new())
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<Vec<usize>, E> {
        self.visit_f64(value as f64)
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<Vec<usize>, E> {
        self.visit_f64(value as f64)
    }

    fn visit_unit<E: Error>(self) -> Result<Vec<usize>, E> {
        Err(E::custom(NULL))
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Vec<usize>, E> {
        Err(E::custom(match text.parse::<f64>() {
            Ok(value) if !value.is_finite() => format!(
                "is {}, likely from a padded path or a division by zero: send a finite number, or leave it out",
                if value.is_nan() { "NaN" } else { "Infinity" }
            ),
            _ => format!("is the text {}: send a number without quotes, and a complex one as [re, im]", quoted(text)),
        }))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut rows: A) -> Result<Vec<usize>, A::Error> {
        let (mut shape, mut count) = (Vec::new(), 0);
        while let Some(row) = rows.next_element_seed(Flatten(self.0))? {
            if count > 0 && row != shape {
                return Err(A::Error::custom(format!(
                    "has entries of different lengths ([0] and [{count}]): give every row in full, \
                     and a real gain as [re, 0]"
                )));
            }
            (shape, count) = (row, count + 1);
        }
        shape.push(count);
        Ok(shape)
    }
}

/// One finite number.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline, description = ""))]
pub struct Number(pub f64);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let numbers = Numbers::deserialize(deserializer)?;
        match numbers.values[..] {
            [value] => Ok(Number(value)),
            _ => Err(D::Error::custom(format!("is {}: send one number", numbers.describe()))),
        }
    }
}
