//! From the cells of a table to numbers in SI units.

use std::cell::RefCell;

use csv::StringRecord;
use num_complex::Complex64;
use optimizer::channel::Point;

use super::columns::{Column, Header};
use super::decimals::DecimalMarks;
use super::titles::Quantity;
use crate::text::quoted;
use crate::{Refusal, UserId};

/// Far above any channel, and far below what overflows.
pub const LARGEST_DB: f64 = 200.0;

#[derive(Default)]
pub struct Row {
    pub line: u64,
    pub user: Option<String>,
    pub antenna: Option<String>,
    /// Which of several S-parameters it is, from 1. Each is an antenna.
    pub trace: Option<usize>,
    pub position_m: Point,
    pub frequency_hz: Option<f64>,
    pub gain: Complex64,
    /// The carrier, the wavelength, the noise and the user's rate.
    pub settings: [Option<f64>; 4],
}

enum GainColumns {
    Parts(Column, Column),
    Decibels(Column, Column),
    Magnitude(Column, Column),
    Complex(Column),
}

pub struct RowReader {
    user: Option<Column>,
    antenna: Option<Column>,
    axes: [Option<Column>; 3],
    frequency: Option<Column>,
    gain: GainColumns,
    settings: [Option<Column>; 4],
    pub decimal_marks: RefCell<DecimalMarks>,
}

impl RowReader {
    pub fn new(header: &Header, position_unit_m: Option<f64>) -> Result<RowReader, Refusal> {
        use Quantity::*;
        let column = |quantity| header.column(quantity, position_unit_m);
        let pair = |first, second| match header.has(first) && header.has(second) {
            true => Ok::<_, Refusal>(column(first)?.zip(column(second)?)),
            false => Ok(None),
        };
        let gain = if let Some((real, imaginary)) = pair(Real, Imaginary)? {
            GainColumns::Parts(real, imaginary)
        } else if let Some((decibels, phase)) = pair(Decibels, Phase)? {
            GainColumns::Decibels(decibels, phase)
        } else if let Some((magnitude, phase)) = pair(Magnitude, Phase)? {
            GainColumns::Magnitude(magnitude, phase)
        } else {
            GainColumns::Complex(column(Complex)?.ok_or_else(|| Refusal::invalid("no column holds the channel"))?)
        };
        Ok(RowReader {
            user: column(User)?,
            antenna: column(Antenna)?,
            axes: [column(X)?, column(Y)?, column(Z)?],
            frequency: column(Frequency)?,
            gain,
            settings: [column(Carrier)?, column(Wavelength)?, column(Noise)?, column(Rate)?],
            decimal_marks: RefCell::default(),
        })
    }

    pub fn read(&self, record: &StringRecord, line: u64) -> Result<Row, Refusal> {
        let cells = Cells { reader: self, record, line };
        let optional = |column: &Option<Column>| column.as_ref().map(|column| cells.number(column)).transpose();
        let mut settings = [None; 4];
        for (setting, column) in settings.iter_mut().zip(&self.settings) {
            // Such a value is often written in the first row only.
            *setting = optional(&column.clone().filter(|column| cells.text(column).is_ok()))?;
        }
        let axis = |axis: usize| optional(&self.axes[axis]).map(Option::unwrap_or_default);
        Ok(Row {
            line,
            user: self.user.as_ref().map(|column| cells.name(column)).transpose()?,
            antenna: self.antenna.as_ref().map(|column| cells.name(column)).transpose()?,
            trace: None,
            position_m: Point::new(axis(0)?, axis(1)?, axis(2)?),
            frequency_hz: optional(&self.frequency)?,
            gain: cells.gain()?,
            settings,
        })
    }
}

struct Cells<'a> {
    reader: &'a RowReader,
    record: &'a StringRecord,
    line: u64,
}

impl Cells<'_> {
    fn fault(&self, column: &Column, fault: &str) -> Refusal {
        Refusal::invalid(format!("line {}: {} {fault}", self.line, column.title))
    }

    fn text(&self, column: &Column) -> Result<&str, Refusal> {
        let text = self.record.get(column.index).map(str::trim).filter(|text| !text.is_empty());
        text.ok_or_else(|| self.fault(column, "is empty: fill it in on every row, or delete the row"))
    }

    /// A spreadsheet may have written the number 7 as `7.0`.
    fn name(&self, column: &Column) -> Result<String, Refusal> {
        let text = self.text(column)?;
        let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
        let name = match text.replace(',', ".").parse::<f64>() {
            Ok(whole)
                if whole.fract() == 0.0 && text.split_once(['.', ',']).is_some_and(|parts| is_digits(parts.0)) =>
            {
                whole.to_string()
            }
            _ => text.to_owned(),
        };
        UserId::check(&name).map_err(|fault| self.fault(column, &fault))?;
        Ok(name)
    }

    fn plain(&self, column: &Column) -> Result<String, Refusal> {
        Ok(self.reader.decimal_marks.borrow_mut().plain(self.text(column)?, column.index, &column.title, self.line))
    }

    fn not_a_number(&self, column: &Column, such_as: &str) -> Refusal {
        let text = quoted(self.text(column).unwrap_or_default());
        self.fault(column, &format!("is {text}: give a finite number such as {such_as}, or delete the row"))
    }

    fn number(&self, column: &Column) -> Result<f64, Refusal> {
        let number = self.plain(column)?.parse::<f64>().ok().map(|number| number * column.scale);
        number.filter(|number| number.is_finite()).ok_or_else(|| self.not_a_number(column, "-1.5e-3, with no unit"))
    }

    fn gain(&self) -> Result<Complex64, Refusal> {
        match &self.reader.gain {
            GainColumns::Parts(real, imaginary) => Ok(Complex64::new(self.number(real)?, self.number(imaginary)?)),
            GainColumns::Decibels(decibels, _) if self.plain(decibels)?.parse() == Ok(f64::NEG_INFINITY) => {
                Ok(0.0.into())
            }
            GainColumns::Decibels(decibels, phase) => match self.number(decibels)? {
                ..LARGEST_DB => {
                    Ok(Complex64::from_polar(10f64.powf(self.number(decibels)? / 20.0), self.number(phase)?))
                }
                _ => Err(self.not_a_number(decibels, "-85")),
            },
            GainColumns::Magnitude(magnitude, phase) => match self.number(magnitude)? {
                amplitude @ 0.0.. => Ok(Complex64::from_polar(amplitude, self.number(phase)?)),
                _ => Err(self.fault(magnitude, "is negative: if it is in decibels, name the column gain_db")),
            },
            GainColumns::Complex(column) => {
                let text = self.plain(column)?;
                // A lone real number would mean that the phase was lost.
                let gain =
                    text.trim_matches(['(', ')']).parse::<Complex64>().ok().filter(|_| text.contains(['i', 'j']));
                gain.filter(|gain| gain.is_finite()).ok_or_else(|| self.not_a_number(column, "1e-5+2e-6j"))
            }
        }
    }
}
