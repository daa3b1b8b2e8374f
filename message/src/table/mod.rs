//! Measured channels from CSV, as people and their tools save it. `docs/reference/estimate.md` gives the forms.

mod columns;
mod decimals;
mod grid;
mod rows;
#[cfg(test)]
mod tests;

use csv::{ReaderBuilder, StringRecord};

pub use columns::length_unit;

use super::radio::{self, LIGHT_M_S};
use super::subcarriers::Subcarriers;
use super::{Fri, MeasuredChannels, Refusal, UserFri};
use crate::text::quoted;
use columns::{Header, Quantity};
use grid::Grid;
use rows::{Row, RowReader, lack};

/// A space stands for any run of spaces.
const SEPARATORS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];
/// How many lines of title may stand above the header.
const TITLE_LINES: usize = 200;
const LONGEST_HEADER: usize = 4096;
/// Frequencies all above this, in a band narrower than its middle is high, are no offsets.
const LOWEST_CARRIER_HZ: f64 = 3e7;

/// What the command line says of a table.
#[derive(Clone, Copy, Default)]
pub struct TableOptions {
    /// For position columns whose titles give no unit.
    pub position_unit_m: Option<f64>,
    pub wavelength_m: Option<f64>,
}

/// The table as a `measurement`, and warnings.
pub fn read_table(text: &str, options: TableOptions) -> Result<(MeasuredChannels, Vec<String>), Refusal> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n").replace('\u{feff}', "") + "\n";
    let (header_line, separator, header) = find_header(&text)?;
    let mut warnings = unknown_columns(&header)?;
    let reader = RowReader::new(&header, options.position_unit_m)?;
    let body: String = text.split_inclusive('\n').skip(header_line).map(|line| tidy(line, separator)).collect();
    drop(text);

    let (mut grid, mut settings) = (Grid::default(), TableSettings::default());
    let (mut records, mut record) = (records(&body, separator), StringRecord::new());
    while records.read_record(&mut record).map_err(|error| Refusal::invalid(error.to_string()))? {
        // The reader stands after the record's line end.
        let line = header_line as u64 + records.position().line() - 1;
        let cells = || record.iter().map(str::trim);
        if cells().all(str::is_empty) || cells().eq(&header.titles) {
            continue;
        }
        if cells().skip(header.titles.len()).any(|cell| !cell.is_empty()) {
            return Err(Refusal::invalid(format!(
                "line {line} has {} cells, but the header has {}: with decimal commas, separate the cells by semicolons",
                record.len(),
                header.titles.len()
            )));
        }
        let row = reader.read(&record, line)?;
        settings.take(&row, grid.add(&row)?)?;
    }
    reader.decimal_marks.borrow().check()?;
    if grid.has_repeats() && !header.has(Quantity::User) {
        warnings.push("positions repeat, and no column is named user: all rows are taken for one user's".into());
    }
    Ok((settings.measurement(grid, options)?, warnings))
}

fn records(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(text.as_bytes())
}

/// Empties a comment, and removes the spaces that would hide a quote or make an empty cell.
fn tidy(line: &str, separator: u8) -> String {
    let separator = char::from(separator);
    match line.trim_start() {
        comment if comment.starts_with('#') => "\n".into(),
        _ if separator == ' ' => line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n",
        _ => line.trim_start_matches(' ').replace(&format!("{separator} \""), &format!("{separator}\"")),
    }
}

/// The first line that names a position and a channel: its number from 1, its separator and its columns.
fn find_header(text: &str) -> Result<(usize, u8, Header), Refusal> {
    let mut nearest: Option<(usize, Header)> = None;
    for (line, number) in text.lines().zip(1..=TITLE_LINES).filter(|(line, _)| line.len() <= LONGEST_HEADER) {
        for separator in SEPARATORS {
            // NumPy and MATLAB write the header as a comment.
            let line = tidy(line.trim_start_matches(['#', '%']), separator);
            let Some(Ok(titles)) = records(&line, separator).records().next() else { continue };
            let header = Header::new(titles.iter().map(|title| title.trim().to_owned()).collect());
            // A title's prose may happen to hold such words as "x" and "channel".
            if lack(&header).is_none() && header.known() > header.unknown().count().min(3) {
                return Ok((number, separator, header));
            }
            if header.known() > nearest.as_ref().map_or(1, |(_, nearest)| nearest.known()) {
                nearest = Some((number, header));
            }
        }
    }
    Err(Refusal::invalid(match nearest.and_then(|(number, header)| Some((number, lack(&header)?))) {
        _ if text.starts_with("PK\u{3}\u{4}") => "this is a spreadsheet or a zip file: save it as CSV".into(),
        _ if text.lines().any(|line| line.starts_with('{')) => "text stands before the JSON: remove it".into(),
        Some((number, lack)) => format!("the header on line {number} lacks {lack}"),
        None => {
            "found neither JSON nor the header of a table: start with a line such as user,x_mm,y_mm,z_mm,antenna,re,im"
                .into()
        }
    }))
}

/// A column of unknown meaning may be one that is missing, so that rows of different things would be mixed.
fn unknown_columns(header: &Header) -> Result<Vec<String>, Refusal> {
    let unknown: Vec<String> = header.unknown().take(8).map(|title| quoted(title)).collect();
    let missing =
        [(Quantity::User, "user"), (Quantity::Antenna, "antenna")].into_iter().find(|(column, _)| !header.has(*column));
    match (unknown.join(", "), missing) {
        (unknown, _) if unknown.is_empty() => Ok(Vec::new()),
        (unknown, None) => Ok(vec![format!("these columns are not known, and are ignored: {unknown}")]),
        (unknown, Some((_, name))) => Err(Refusal::invalid(format!(
            "no column is named {name}, and these are not known: {unknown}. Rename the right one, or remove them"
        ))),
    }
}

/// What the optional columns say. Each has one value in the table, but the rate has one for each user.
#[derive(Default)]
struct TableSettings {
    carrier_hz: Option<f64>,
    wavelength_m: Option<f64>,
    noise_dbm: Option<f64>,
    rates_bps_hz: Vec<Option<f64>>,
}

impl TableSettings {
    fn take(&mut self, row: &Row, user: usize) -> Result<(), Refusal> {
        self.rates_bps_hz.resize(self.rates_bps_hz.len().max(user + 1), None);
        let known = [&mut self.carrier_hz, &mut self.wavelength_m, &mut self.noise_dbm, &mut self.rates_bps_hz[user]];
        for ((known, given), name) in
            known.into_iter().zip(row.settings).zip(["carrier", "wavelength", "noise", "user's rate"])
        {
            if let Some(given) = given.filter(|given| known.get_or_insert(*given) != given) {
                let line = row.line;
                return Err(Refusal::invalid(format!("line {line}: the {name} changes to {given}: give one value")));
            }
        }
        Ok(())
    }

    fn measurement(self, grid: Grid, options: TableOptions) -> Result<MeasuredChannels, Refusal> {
        let wavelength_m = options.wavelength_m.or(radio::wavelength_m("", self.wavelength_m, self.carrier_hz)?);
        let (wavelength_m, offsets_hz) = about_carrier(grid.frequencies_hz(), wavelength_m)?;
        let (ids, readings): (Vec<_>, Vec<_>) = grid.readings()?.into_iter().unzip();
        if ids.is_empty() {
            return Err(Refusal::invalid("the table has no row under its header"));
        }
        let user = |(id, rate): (String, Option<f64>)| {
            Ok(UserFri {
                rate_bps_hz: rate.map(|rate| radio::rate_bps_hz("the rate", rate)).transpose()?,
                ..UserFri::named(id)
            })
        };
        let fri = Fri {
            wavelength_m,
            noise_dbm: self.noise_dbm.map(|dbm| radio::noise_dbm("the noise", dbm)).transpose()?,
            users: ids.into_iter().zip(self.rates_bps_hz).map(user).collect::<Result<_, Refusal>>()?,
            ..Fri::default()
        };
        Ok(MeasuredChannels { fri, subcarriers_hz: Subcarriers::new(offsets_hz)?.0, readings, ..Default::default() })
    }
}

/// The wavelength and the offsets, from rising frequencies that are offsets already or those of a sweep.
fn about_carrier(frequencies_hz: Vec<f64>, wavelength_m: Option<f64>) -> Result<(Option<f64>, Vec<f64>), Refusal> {
    let (low, high) = match (frequencies_hz.first(), frequencies_hz.last()) {
        (Some(&low), Some(&high)) if low >= LOWEST_CARRIER_HZ && high < 3.0 * low => (low, high),
        _ => return Ok((wavelength_m, frequencies_hz)),
    };
    let carrier_hz = wavelength_m.map_or((low + high) / 2.0, |metres| LIGHT_M_S / metres);
    if !(0.99 * low..=1.01 * high).contains(&carrier_hz) {
        return Err(Refusal::invalid(format!(
            "the carrier is {carrier_hz:e} Hz, but the table's frequencies are {low:e} to {high:e}: leave the carrier out"
        )));
    }
    let wavelength_m = wavelength_m.or(radio::wavelength_m("the table's ", None, Some(carrier_hz))?);
    Ok((wavelength_m, frequencies_hz.into_iter().map(|hertz| hertz - carrier_hz).collect()))
}
