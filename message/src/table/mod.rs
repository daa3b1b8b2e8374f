//! Measured channels from CSV and Touchstone files. `docs/reference/estimate.md` gives the forms.

mod columns;
mod decimals;
mod gathered;
mod grid;
mod lengths;
mod lines;
mod names;
mod parameters;
mod pattern;
mod rows;
#[cfg(test)]
mod sweep_tests;
mod sweeps;
#[cfg(test)]
mod tests;
mod titles;
mod touchstone;

use std::ops::RangeInclusive;
use std::path::Path;

pub use names::is_sweep_folder;
pub use parameters::SParameter;
pub use pattern::NamePattern;
pub use titles::length_unit;
pub use touchstone::is_touchstone_extension;

use super::{MeasuredChannels, Refusal};
use gathered::Gathered;
use lengths::AXES;
use lines::Csv;
use names::{CURE, Name, split_extension};
use rows::Row;
use sweeps::{Sweep, Sweeps};
use titles::Quantity;

/// A `measurement`, and warnings.
pub type Table = (MeasuredChannels, Vec<String>);

/// What the command line says of the files.
#[derive(Clone, Default)]
pub struct TableOptions {
    /// For positions whose titles or names give no unit.
    pub position_unit_m: Option<f64>,
    pub wavelength_m: Option<f64>,
    /// Turns received powers into gains.
    pub sent_dbm: Option<f64>,
    /// One for each antenna. With none, the channel must be evident.
    pub parameters: Vec<SParameter>,
    pub names: Option<NamePattern>,
    /// Rows at other frequencies are left out.
    pub sweep_hz: Option<RangeInclusive<f64>>,
}

impl TableOptions {
    fn keeps(&self, row: &Row) -> bool {
        // Half a hertz forgives the rounding of another unit.
        let is_within =
            |(band, hertz): (&RangeInclusive<f64>, f64)| band.start() - 0.5 < hertz && hertz < band.end() + 0.5;
        self.sweep_hz.as_ref().zip(row.frequency_hz).is_none_or(is_within)
    }

    fn no_row(&self) -> Refusal {
        Refusal::invalid(match self.sweep_hz {
            Some(_) => "no row has a frequency within --sweep-hz: give it in hertz, such as 5.7e9:5.9e9",
            None => "the table has no row under its header",
        })
    }
}

/// Reads files one by one.
pub struct Tables {
    options: TableOptions,
    sweeps: Sweeps,
}

impl Tables {
    pub fn new(options: TableOptions) -> Tables {
        Tables { options, sweeps: Sweeps::default() }
    }

    /// Gives a table that has its own positions. A file whose position is in its name is kept for `sweeps`.
    pub fn read(&mut self, path: &Path, text: &str) -> Result<Option<Table>, Refusal> {
        let text = text.replace("\r\n", "\n").replace('\r', "\n").replace('\u{feff}', "") + "\n";
        let file = path.file_name().unwrap_or_default().to_string_lossy();
        let (extension, name) = (split_extension(&file).1, Name::new(path, self.options.names.as_ref()));
        let named = |name: Result<Name, String>, lack: String| match name {
            Ok(name) if !name.has_position() => Err(Refusal::invalid(lack)),
            name => name.map_err(Refusal::invalid),
        };
        let (name, sweep) = if is_touchstone_extension(extension) || touchstone::starts_as_touchstone(&text) {
            let name = named(name, format!("the name of this Touchstone file gives no position: {CURE}"))?;
            (name, touchstone::read(&text, extension, &self.options.parameters)?)
        } else {
            let csv = Csv::new(&text)?;
            if csv.header.has_position() {
                return self.whole_table(&csv, name.ok()).map(Some);
            }
            let lack = format!(
                "the header on line {} lacks the position: name its columns x_mm, y_mm and z_mm, or x_m, y_m and z_m. \
                 With a file for each position, {CURE}",
                csv.header_line
            );
            (named(name, lack)?, self.one_sweep(&csv)?)
        };
        self.sweeps.add(file.into_owned(), name, sweep, &self.options).map(|()| None)
    }

    /// All the files whose positions are in their names, if there were any.
    pub fn sweeps(self) -> Result<Option<Table>, Refusal> {
        self.sweeps.table(&self.options)
    }

    fn one_sweep(&self, csv: &Csv) -> Result<Sweep, Refusal> {
        let (mut rows, mut warnings) = (Vec::new(), Vec::new());
        let parameters = csv.read(&self.options, &mut warnings, |row| {
            rows.push(row);
            Ok(())
        })?;
        // An analyser's trace has no offsets.
        Ok(Sweep {
            rows,
            has_own_frequencies: !parameters.is_empty() && !csv.header.has_offsets(),
            parameters,
            warnings,
        })
    }

    fn whole_table(&self, csv: &Csv, name: Option<Name>) -> Result<Table, Refusal> {
        let (mut gathered, mut warnings) = (Gathered::default(), Vec::new());
        csv.read(
            &self.options,
            &mut warnings,
            |row| if self.options.keeps(&row) { gathered.add(&row) } else { Ok(()) },
        )?;
        if gathered.grid.has_repeats() && !csv.header.has(Quantity::User) {
            warnings.push("positions repeat, and no column is named user: all rows are taken for one user's".into());
        }
        let named_axes = name.filter(|name| !name.lacks_axis_letters).unwrap_or_default().axes;
        for ((letter, column), named) in AXES.into_iter().zip([Quantity::X, Quantity::Y, Quantity::Z]).zip(named_axes) {
            if !csv.header.has(column) && named.is_some_and(|own| own.unit_m.is_some() && own.value != 0.0) {
                warnings
                    .push(format!("the file's name gives {letter}, but the columns count, so it is 0: add its column"));
            }
        }
        gathered.table(&self.options, warnings)
    }
}
