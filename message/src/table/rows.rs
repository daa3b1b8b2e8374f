//! From the cells of a table to numbers in SI units.

use std::cell::RefCell;

use csv::StringRecord;
use num_complex::Complex64;
use optimizer::channel::Point;

use super::TableOptions;
use super::columns::{Column, Header};
use super::decimals::DecimalMarks;
use super::titles::{Quantity, Unit};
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
    /// Whether the gain is only a magnitude.
    pub lacks_phase: bool,
    /// The carrier, the wavelength, the noise and the user's rate.
    pub settings: [Option<f64>; 4],
}

enum GainColumns {
    Parts(Column, Column),
    /// With the phase, if there is one.
    Polar(Level, Option<Column>),
    Complex(Column),
}

enum Level {
    Decibels(Column),
    Magnitude(Column),
    Received { power: Column, sent_dbm: f64 },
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
    pub fn new(header: &Header, options: &TableOptions) -> Result<RowReader, Refusal> {
        use Quantity::*;
        let column = |quantity| header.column(quantity, options.position_unit_m);
        let pair = |first, second| match header.has(first) && header.has(second) {
            true => Ok::<_, Refusal>(column(first)?.zip(column(second)?)),
            false => Ok(None),
        };
        let gain = if let Some((real, imaginary)) = pair(Real, Imaginary)? {
            GainColumns::Parts(real, imaginary)
        } else if let Some((decibels, phase)) = pair(Decibels, Phase)? {
            GainColumns::Polar(Level::Decibels(decibels), Some(phase))
        } else if let Some((magnitude, phase)) = pair(Magnitude, Phase)? {
            GainColumns::Polar(Level::Magnitude(magnitude), Some(phase))
        } else if let Some(complex) = column(Complex)? {
            GainColumns::Complex(complex)
        } else if let Some(decibels) = column(Decibels)? {
            GainColumns::Polar(Level::Decibels(decibels), None)
        } else if let Some(power) = column(Received)? {
            GainColumns::Polar(Level::Received { power, sent_dbm: options.sent_dbm.unwrap_or(0.0) }, None)
        } else {
            let magnitude = column(Magnitude)?.ok_or_else(|| Refusal::invalid("no column holds the channel"))?;
            // With no phase beside it, an `amplitude` is as often a power, or in decibels.
            if magnitude.unit.is_none() && !magnitude.title.to_lowercase().contains("lin") {
                return Err(Refusal::invalid(format!(
                    "the column {} has no phase beside it, and no unit: name it magnitude_linear or gain_db",
                    magnitude.title
                )));
            }
            GainColumns::Polar(Level::Magnitude(magnitude), None)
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

    /// The warning for a received power, if nothing says what was sent.
    pub fn assumption(&self, options: &TableOptions) -> Option<String> {
        let GainColumns::Polar(Level::Received { power, .. }, _) = &self.gain else { return None };
        options.sent_dbm.is_none().then(|| {
            format!(
                "{} is what was received, so the positions hold, but gains and powers are relative to what was sent: \
                 give that with --sent-dbm",
                power.title
            )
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
            lacks_phase: matches!(self.gain, GainColumns::Polar(_, None)),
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

    fn magnitude(&self, level: &Level) -> Result<f64, Refusal> {
        let (column, sent_db) = match level {
            Level::Magnitude(column) | Level::Decibels(column) => (column, 0.0),
            Level::Received { power, sent_dbm } => (power, *sent_dbm),
        };
        let is_milliwatts = matches!(column.unit, Some(Unit::Milliwatts(_)));
        let is_linear = is_milliwatts || matches!(level, Level::Magnitude(_));
        if !is_linear && self.plain(column)?.parse() == Ok(f64::NEG_INFINITY) {
            return Ok(0.0);
        }
        match self.number(column)? {
            ..0.0 if is_linear => Err(self.fault(column, "is negative: if it is in decibels, name the column gain_db")),
            milliwatts if is_milliwatts => Ok(milliwatts.sqrt() * 10f64.powf(-sent_db / 20.0)),
            magnitude if is_linear => Ok(magnitude),
            decibels @ ..LARGEST_DB => Ok(10f64.powf((decibels - sent_db) / 20.0)),
            _ => Err(self.not_a_number(column, "-85")),
        }
    }

    fn gain(&self) -> Result<Complex64, Refusal> {
        match &self.reader.gain {
            GainColumns::Parts(real, imaginary) => Ok(Complex64::new(self.number(real)?, self.number(imaginary)?)),
            GainColumns::Polar(level, phase) => match (self.magnitude(level)?, phase) {
                (magnitude, Some(phase)) if magnitude > 0.0 => {
                    Ok(Complex64::from_polar(magnitude, self.number(phase)?))
                }
                (magnitude, _) => Ok(magnitude.into()),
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
