//! The lines of a CSV file: its header, its rows, and what analysers write around them.

use csv::{ReaderBuilder, StringRecord};

use super::TableOptions;
use super::columns::Header;
use super::parameters::{S21, SParameter, chosen};
use super::rows::{Row, RowReader};
use super::titles::Quantity;
use crate::Refusal;
use crate::text::quoted;

/// A space stands for any run of spaces.
const SEPARATORS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];
/// How many lines of title may stand above the header.
const TITLE_LINES: usize = 200;
const LONGEST_HEADER: usize = 4096;
/// A row that starts with one of these is no comment.
const SPREADSHEET_ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];

pub struct Csv<'a> {
    text: &'a str,
    /// From 1.
    pub header_line: usize,
    separator: u8,
    pub header: Header,
}

impl Csv<'_> {
    /// The header is the first line that names a position and a channel, or else the best that names a reading.
    pub fn new(text: &str) -> Result<Csv<'_>, Refusal> {
        let mut nearest: Option<Csv> = None;
        let rank = |csv: &Csv| (csv.header.names_channel(), csv.header.known());
        for (line, header_line) in text.lines().zip(1..=TITLE_LINES).filter(|(line, _)| line.len() <= LONGEST_HEADER) {
            for (separator, header) in headers(line) {
                let csv = Csv { text, header_line, separator, header };
                if csv.header.has_position() && csv.header.names_channel() {
                    return Ok(csv);
                }
                if !line.starts_with('!') && rank(&csv) > nearest.as_ref().map_or((false, 1), rank) {
                    nearest = Some(csv);
                }
            }
        }
        Err(Refusal::invalid(match nearest {
            _ if text.lines().any(|line| line.starts_with('{')) => "text stands before the JSON: remove it".into(),
            Some(csv) if csv.header.names_channel() || csv.header.has_power_alone() => return Ok(csv),
            // Keysight's ENA saves what its screen shows.
            _ if text.contains("Formatted Data") => {
                "\"Formatted Data\" has no unit: save the sweep as Touchstone".into()
            }
            Some(csv) if !csv.header.has_channel() => lack_of_channel(&csv.header, csv.header_line),
            _ => "found neither JSON nor the header of a table: start with a line such as \
                  user,x_mm,y_mm,z_mm,antenna,re,im"
                .into(),
        }))
    }

    /// Gives each row to `take`. Returns the S-parameters that were read, if the titles name any.
    pub fn read(
        &self,
        options: &TableOptions,
        warnings: &mut Vec<String>,
        mut take: impl FnMut(Row) -> Result<(), Refusal>,
    ) -> Result<Vec<SParameter>, Refusal> {
        let parameters = self.parameters(&options.parameters, warnings)?;
        let header = self.header.keeping(&parameters);
        warnings.extend(unknown_columns(&header)?);
        let traces: Vec<&[SParameter]> = if parameters.is_empty() { vec![&[]] } else { parameters.chunks(1).collect() };
        let reader = |trace: &[SParameter]| match self.header.keeping(trace) {
            own if own.has_reading() => RowReader::new(&own, options),
            own => Err(Refusal::invalid(lack_of_channel(&own, self.header_line))),
        };
        let readers: Vec<RowReader> = traces.into_iter().map(reader).collect::<Result<_, _>>()?;
        warnings.extend(readers.first().and_then(|reader| reader.assumption(options)));

        let body = self.body();
        let (mut records, mut record) = (records(&body, self.separator), StringRecord::new());
        while records.read_record(&mut record).map_err(|error| Refusal::invalid(error.to_string()))? {
            // The reader stands after the record's line end.
            let line = self.header_line as u64 + records.position().line() - 1;
            let cells = || record.iter().map(str::trim);
            if cells().all(str::is_empty) || cells().eq(&header.titles) {
                continue;
            }
            if cells().skip(header.titles.len()).any(|cell| !cell.is_empty()) {
                let refusal = Refusal::invalid(format!(
                    "line {line} has {} cells, but the header has {}: with decimal commas, separate the cells by semicolons",
                    record.len(),
                    header.titles.len()
                ));
                return Err(or_other_header(refusal, &record, line));
            }
            for (index, reader) in readers.iter().enumerate() {
                let row = reader.read(&record, line).map_err(|refusal| or_other_header(refusal, &record, line))?;
                take(Row { trace: (readers.len() > 1).then_some(index + 1), ..row })?;
            }
        }
        readers.iter().try_for_each(|reader| reader.decimal_marks.borrow().check())?;
        if self.text.lines().rev().find_map(block_mark) == Some(BlockMark::Begin) {
            warnings.push("BEGIN has no END, so the file may be cut short".into());
        }
        Ok(parameters)
    }

    fn parameters(&self, asked: &[SParameter], warnings: &mut Vec<String>) -> Result<Vec<SParameter>, Refusal> {
        let titled = self.header.parameters();
        // Such a table tells its antennas apart by its rows, or has a channel under plain titles.
        let is_plain =
            titled.is_empty() || self.header.has(Quantity::Antenna) || self.header.keeping(&[]).has_channel();
        if asked.is_empty() && is_plain && self.header.keeping(&[S21]).has_reading() {
            return Ok(titled.into_iter().filter(|parameter| *parameter == S21).collect());
        }
        chosen(&titled, asked, warnings)
    }

    /// The lines under the header, with those that are no rows emptied.
    fn body(&self) -> String {
        let starts_with_name = self.header.starts_with_name();
        let line = |line: &str| match line.trim_start().chars().next() {
            Some('!') if !starts_with_name => "\n".into(),
            _ if block_mark(line).is_some() => "\n".into(),
            _ => tidy(line, self.separator),
        };
        self.text.split_inclusive('\n').skip(self.header_line).map(line).collect()
    }
}

#[derive(PartialEq)]
enum BlockMark {
    Begin,
    End,
}

/// Keysight's `BEGIN CH1_DATA` and `END`, and their like. A row has a number, even if its user is called `end`.
fn block_mark(line: &str) -> Option<BlockMark> {
    let mut words = line.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty());
    let mark = match words.next()? {
        word if word.eq_ignore_ascii_case("begin") && !line.starts_with(['#', '!']) => BlockMark::Begin,
        word if word.eq_ignore_ascii_case("end") || word.eq_ignore_ascii_case("eof") => BlockMark::End,
        _ => return None,
    };
    words.all(|word| word.starts_with(char::is_alphabetic)).then_some(mark)
}

/// `refusal`, unless the record is the header of another block.
fn or_other_header(refusal: Refusal, record: &StringRecord, line: u64) -> Refusal {
    let is_titles = record.iter().all(|cell| !cell.trim().starts_with(|letter: char| letter.is_ascii_digit()));
    if is_titles && header_of(record).known() > 1 {
        return Refusal::invalid(format!("line {line} starts a table with other columns: keep one table in a file"));
    }
    refusal
}

fn header_of(titles: &StringRecord) -> Header {
    Header::new(titles.iter().map(|title| title.trim().to_owned()).collect())
}

/// The line as a header, for each separator.
fn headers(line: &str) -> Vec<(u8, Header)> {
    let mut headers: Vec<(u8, Header)> = Vec::new();
    for separator in SEPARATORS {
        // Spaces would only cut titles such as `S21 (dB)` in two.
        if separator == b' ' && headers.iter().any(|(separator, header)| *separator != b'\t' && header.known() > 1) {
            break;
        }
        // NumPy and MATLAB write the header as a comment.
        let line = tidy(line.trim_start_matches(['#', '%']), separator);
        let titles = records(&line, separator).records().next().and_then(Result::ok);
        headers.extend(titles.map(|titles| (separator, header_of(&titles))));
    }
    headers
}

fn records(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(text.as_bytes())
}

/// Empties a comment, and removes the spaces that would hide a quote or make an empty cell.
fn tidy(line: &str, separator: u8) -> String {
    let separator = char::from(separator);
    match line.trim_start() {
        comment if comment.starts_with('#') && !SPREADSHEET_ERRORS.iter().any(|error| comment.starts_with(error)) => {
            "\n".into()
        }
        _ if separator == ' ' => line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n",
        _ => line.trim_start_matches(' ').replace(&format!("{separator} \""), &format!("{separator}\"")),
    }
}

fn lack_of_channel(header: &Header, line: usize) -> String {
    let cure = match header.has(Quantity::Received) {
        true => "beside a phase, give the received power over the transmitted, and name it gain_db",
        false => "name its columns re and im, or gain_db and phase_deg, or for powers alone gain_db or rssi_dbm",
    };
    format!("the header on line {line} lacks the channel: {cure}")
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
