//! Touchstone files of versions 1 and 2: a matrix of S-parameters at each frequency.
//!
//! The `touchstone` crate (0.17) reads no `.ts` file and no triangular matrix, and takes mixed modes for plain ones.

use num_complex::Complex64;

use super::parameters::{S12, S21, SParameter, chosen};
use super::rows::{LARGEST_DB, Row};
use super::sweeps::Sweep;
use super::titles::frequency_unit;
use crate::Refusal;
use crate::text::quoted;

/// Analysers fill what they did not measure with 0, or with −200 dB. This is just above that.
const UNMEASURED: f64 = 1.001e-10;
/// 20 dB in power. A passive link is the same in both directions.
const ONE_WAY: f64 = 100.0;
const MOST_PORTS: usize = 2048;
/// A line of a two-port's noise data, which follows its S-parameters.
const NOISE_NUMBERS: usize = 5;

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Parts,
    Magnitude,
    Decibels,
}

/// What the line with `#` says.
#[derive(Clone, Copy, Default, PartialEq)]
struct OptionLine {
    unit_hz: Option<f64>,
    format: Option<Format>,
}

impl OptionLine {
    fn new(text: &str) -> Result<OptionLine, String> {
        let mut options = OptionLine::default();
        for word in text.to_lowercase().split_whitespace() {
            match word {
                "ri" => options.format = Some(Format::Parts),
                "ma" => options.format = Some(Format::Magnitude),
                "db" => options.format = Some(Format::Decibels),
                "y" | "z" | "g" | "h" => {
                    return Err(format!("these are {}-parameters: save S-parameters", word.to_uppercase()));
                }
                _ if frequency_unit(word).is_some() => options.unit_hz = frequency_unit(word),
                // The reference impedance is that of the measured gains, whatever it is.
                _ if word == "s" || word == "r" || number(word.trim_start_matches('r')).is_some() => {}
                _ => return Err(format!("{} is no option: write the line like # Hz S RI R 50", quoted(word))),
            }
        }
        Ok(options)
    }
}

/// An instrument that is set to another language may write decimal commas.
fn number(word: &str) -> Option<f64> {
    word.parse().ok().or_else(|| word.replace(',', ".").replace('−', "-").parse().ok())
}

/// Those that hold more than a comment, with their numbers. Old instruments end a file with Ctrl-Z.
fn lines(text: &str) -> impl Iterator<Item = (u64, &str)> {
    let lines = text.lines().map(|line| line.split(['!', '\u{1a}']).next().unwrap_or_default().trim());
    (1u64..).zip(lines).filter(|(_, line)| !line.is_empty())
}

fn ports_of_extension(extension: &str) -> Option<usize> {
    extension.to_lowercase().strip_prefix(['s', 'y', 'z'])?.strip_suffix('p')?.parse().ok()
}

/// Whether a file that ends so is a Touchstone file.
pub fn is_touchstone_extension(extension: &str) -> bool {
    ports_of_extension(extension).is_some() || ["ts", "snp"].iter().any(|own| extension.eq_ignore_ascii_case(own))
}

pub fn starts_as_touchstone(text: &str) -> bool {
    let is_whole = |options: OptionLine| options.unit_hz.is_some() && options.format.is_some();
    lines(text).next().is_some_and(|(_, line)| match line.strip_prefix('#') {
        Some(options) => OptionLine::new(options).is_ok_and(is_whole),
        None => line.to_lowercase().starts_with("[version]"),
    })
}

/// The order in which a matrix is written.
#[derive(Clone, Copy, PartialEq)]
enum Layout {
    Rows,
    Columns,
    Lower,
    Upper,
}

/// Where the reader stands.
#[derive(Clone, Copy, Default, PartialEq)]
enum Section {
    #[default]
    Data,
    /// Numbers here belong to a keyword, or are noise data.
    Other,
    Information,
}

#[derive(Default)]
struct File {
    options: Option<OptionLine>,
    is_version_2: bool,
    section: Section,
    ports: Option<usize>,
    frequencies: Option<usize>,
    triangle: Option<Layout>,
    two_port_order: Option<Layout>,
    /// For each frequency, its first line and all its numbers.
    records: Vec<(u64, Vec<f64>)>,
}

impl File {
    fn take(&mut self, line_number: u64, line: &str) -> Result<(), String> {
        if let Some((keyword, argument)) = line.strip_prefix('[').and_then(|line| line.split_once(']')) {
            return self.take_keyword(&keyword.to_lowercase().replace([' ', '-', '_'], ""), argument.trim());
        }
        match (self.section, line.strip_prefix('#')) {
            (Section::Information, _) | (Section::Other, None) => Ok(()),
            (_, Some(text)) => match OptionLine::new(text)? {
                options if *self.options.get_or_insert(options) == options => Ok(()),
                _ => Err("the unit or the format changes: keep one sweep in a file".into()),
            },
            (Section::Data, None) => self.take_numbers(line_number, line),
        }
    }

    fn take_keyword(&mut self, keyword: &str, argument: &str) -> Result<(), String> {
        if self.section == Section::Information && keyword != "endinformation" {
            return Ok(());
        }
        let count = || argument.parse::<usize>().map_err(|_| format!("{} is no count", quoted(argument)));
        self.section = Section::Other;
        match (keyword, argument.to_lowercase().as_str()) {
            ("version", _) => self.is_version_2 = true,
            ("numberofports", _) => self.ports = Some(count()?),
            ("numberoffrequencies", _) => self.frequencies = Some(count()?),
            ("twoportdataorder", "12_21") => self.two_port_order = Some(Layout::Rows),
            ("twoportdataorder", "21_12") => self.two_port_order = Some(Layout::Columns),
            ("matrixformat", "full") => self.triangle = None,
            ("matrixformat", "lower") => self.triangle = Some(Layout::Lower),
            ("matrixformat", "upper") => self.triangle = Some(Layout::Upper),
            ("networkdata", _) => self.section = Section::Data,
            ("begininformation", _) => self.section = Section::Information,
            ("reference" | "numberofnoisefrequencies" | "noisedata" | "endinformation" | "end", _) => {}
            ("mixedmodeorder", _) => return Err("these are mixed-mode parameters: save single-ended ones".into()),
            _ => return Err("this keyword or its value is not known: save the file as version 1".into()),
        }
        Ok(())
    }

    fn take_numbers(&mut self, line_number: u64, line: &str) -> Result<(), String> {
        let read = |word: &str| {
            number(word).ok_or_else(|| format!("{} is no number: start a comment with \"!\"", quoted(word)))
        };
        let numbers: Vec<f64> = line.split_whitespace().map(read).collect::<Result<_, _>>()?;
        let (is_version_2, length) = (self.is_version_2, self.ports.map(|ports| self.record_length(ports)));
        // In version 1 pairs are not split, so only a line with a frequency has an odd count.
        let goes_on = |record: &[f64]| match is_version_2 {
            true => length.is_some_and(|length| record.len() < length),
            false => numbers.len().is_multiple_of(2),
        };
        let starts_noise = |record: &[f64]| {
            !is_version_2 && record.len() == 9 && numbers.len() == NOISE_NUMBERS && numbers[0] <= record[0]
        };
        match self.records.last_mut() {
            Some((_, record)) if goes_on(record) => record.extend(&numbers),
            Some((_, record)) if starts_noise(record) => self.section = Section::Other,
            _ => self.records.push((line_number, numbers)),
        }
        Ok(())
    }

    fn record_length(&self, ports: usize) -> usize {
        let ports = ports.min(MOST_PORTS);
        1 + ports * if self.triangle.is_some() { ports + 1 } else { 2 * ports }
    }

    /// The number of ports, once every frequency is known to have a whole matrix.
    fn checked_ports(&self) -> Result<usize, String> {
        let (_, first) = self.records.first().ok_or("the file holds no data: save it again")?;
        let ports = self.ports.unwrap_or((first.len() / 2).isqrt());
        if !(1..=MOST_PORTS).contains(&ports) {
            return Err(format!("the file has {ports} ports, and 1 to {MOST_PORTS} can be read"));
        }
        let length = self.record_length(ports);
        if let Some((line, record)) = self.records.iter().find(|(_, record)| record.len() != length) {
            return Err(format!(
                "line {line}: this frequency has {} numbers, but a {ports}-port has {length}: the file is cut short, \
                 or its name has the wrong ending",
                record.len()
            ));
        }
        match self.frequencies.filter(|count| *count != self.records.len()) {
            Some(count) => {
                Err(format!("the file holds {} of its {count} frequencies: save it again", self.records.len()))
            }
            None => Ok(ports),
        }
    }

    /// Which of a frequency's pairs is the parameter. A triangle stands for a symmetric matrix.
    fn pair(&self, ports: usize, parameter: SParameter) -> usize {
        let (row, column) = (parameter.to - 1, parameter.from - 1);
        let (low, high) = (row.min(column), row.max(column));
        let full = if ports == 2 { self.two_port_order.unwrap_or(Layout::Columns) } else { Layout::Rows };
        match self.triangle.unwrap_or(full) {
            Layout::Rows => row * ports + column,
            Layout::Columns => column * ports + row,
            Layout::Lower => high * (high + 1) / 2 + low,
            // The rows above hold ports + (ports − 1) + … pairs, `low` terms in all.
            Layout::Upper => low * (2 * ports + 1 - low) / 2 + high - low,
        }
    }
}

/// Not finite, if the pair is no gain.
fn gain(format: Format, first: f64, second: f64) -> Complex64 {
    match format {
        Format::Parts => Complex64::new(first, second),
        Format::Magnitude if first >= 0.0 => Complex64::from_polar(first, second.to_radians()),
        Format::Decibels if first < LARGEST_DB => Complex64::from_polar(10f64.powf(first / 20.0), second.to_radians()),
        _ => f64::NAN.into(),
    }
}

/// The rows of `asked`, or of the evident S-parameter.
pub fn read(text: &str, extension: &str, asked: &[SParameter]) -> Result<Sweep, Refusal> {
    let mut file = File { ports: ports_of_extension(extension), ..File::default() };
    for (number, line) in lines(text) {
        file.take(number, line).map_err(|fault| Refusal::invalid(format!("line {number}: {fault}")))?;
    }
    let ports = file.checked_ports().map_err(Refusal::invalid)?;
    let options = file.options.ok_or_else(|| {
        Refusal::invalid("no line gives the unit and the format: put one such as # Hz S RI R 50 above the data")
    })?;
    let mut warnings = Vec::new();
    if options.unit_hz.is_none() || options.format.is_none() {
        warnings.push("the line with # lacks a unit or a format, for which Touchstone prescribes GHz and MA".into());
    }
    let (unit_hz, format) = (options.unit_hz.unwrap_or(1e9), options.format.unwrap_or(Format::Magnitude));
    let gain_of = |record: &[f64], parameter| {
        let at = 1 + 2 * file.pair(ports, parameter);
        gain(format, record[at], record[at + 1])
    };

    let all = (1..=ports).flat_map(|to| (1..=ports).map(move |from| SParameter { to, from }));
    let is_measured = |parameter: &SParameter| {
        file.records.iter().any(|(_, record)| !(0.0..=UNMEASURED).contains(&gain_of(record, *parameter).norm()))
    };
    let measured: Vec<SParameter> = all.filter(is_measured).collect();
    let parameters = chosen(&measured, asked, &mut warnings)?;
    let power = |parameter| file.records.iter().map(|(_, record)| gain_of(record, parameter).norm_sqr()).sum::<f64>();
    if asked.is_empty() && parameters == [S21] && power(S12) > ONE_WAY * power(S21) {
        warnings
            .push("S21 is used, but S12 is over 20 dB stronger: if port 2 transmits, give --s-parameters S12".into());
    }

    let mut rows = Vec::new();
    for (line, record) in &file.records {
        for (index, parameter) in parameters.iter().enumerate() {
            let (frequency_hz, gain) = (record[0] * unit_hz, gain_of(record, *parameter));
            if !(frequency_hz.is_finite() && gain.is_finite()) {
                return Err(Refusal::invalid(format!(
                    "line {line}: the frequency or {parameter} is out of range: check the format on the line with #"
                )));
            }
            let trace = (parameters.len() > 1).then_some(index + 1);
            rows.push(Row { line: *line, trace, frequency_hz: Some(frequency_hz), gain, ..Row::default() });
        }
    }
    Ok(Sweep { rows, parameters, warnings, has_own_frequencies: true })
}
