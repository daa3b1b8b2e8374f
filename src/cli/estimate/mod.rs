//! `movant estimate`: FRI from measured channels, with no daemon and no slides.

pub mod binary;
mod fitted;
mod folder;
mod pool;

use std::io::{self, IsTerminal, Write};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use anyhow::{Context, bail, ensure};
use message::{
    Frame, Fri, NamePattern, Refusal, Request, SParameter, Table, TableOptions, Tables, UserFri, length_unit, limits,
    radio,
};
use serde_json::Value;

pub use pool::Pool;

use super::input::{Frames, InputText, JournalLines};
use super::progress::{with_bar, with_clock};
use super::warn;
use crate::config::Config;
use crate::telemetry::journal::{OPENING, RecordedSurveys, SurveyChoice};

const TABLE_BYTES: usize = 256 << 20;
/// What errors call the files that hold one position each.
const SWEEPS: &str = "the sweeps";

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// `measurement` messages, CSV, Touchstone, folders or a daemon's journals, all pooled [default: standard input]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Which of a journal's surveys: last, all, or its number from 1
    #[arg(long, value_name = "WHICH", default_value = "last")]
    survey: SurveyChoice,
    /// For x, y and z, if a table's titles or the files' names have none: m, cm, mm or um
    #[arg(long, value_name = "UNIT", value_parser = |name: &str| length_unit(name).ok_or("use m, cm, mm or um"))]
    position_unit: Option<f64>,
    /// The channel to each of the base station's antennas, such as S21,S31 [default: the only transmission]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    s_parameters: Vec<SParameter>,
    #[arg(
        long,
        value_name = "PATTERN",
        help = "How the files are named, if not like x1.5mm_y-3mm, such as '*_{x}_{y}'"
    )]
    names: Option<NamePattern>,
    /// Keeps only these frequencies of a table or a sweep, such as 5.7e9:5.9e9
    #[arg(long, value_name = "LOW:HIGH", value_parser = band_hz, allow_hyphen_values = true)]
    sweep_hz: Option<RangeInclusive<f64>>,
    /// The power that was sent, which turns a table's received powers into gains
    #[arg(long, value_name = "DBM")]
    sent_dbm: Option<f64>,
    /// Gives the carrier, if nothing else does
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    keys: KeyFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Keys of the fri (these go before the input's own)")]
struct KeyFlags {
    /// The carrier's frequency, such as 28e9
    #[arg(long, value_name = "HZ")]
    carrier_hz: Option<f64>,
    /// Or its wavelength
    #[arg(long, value_name = "M")]
    wavelength_m: Option<f64>,
    /// Noise at each base-station antenna, over the whole band
    #[arg(long, value_name = "DBM")]
    noise_dbm: Option<f64>,
    /// Every user's rate target
    #[arg(long, value_name = "RATE")]
    rate_bps_hz: Option<f64>,
    /// The band to place for [default: what the subcarriers cover]
    #[arg(long, value_name = "HZ")]
    bandwidth_hz: Option<f64>,
}

fn band_hz(text: &str) -> Result<RangeInclusive<f64>, &'static str> {
    let band = text.split_once(':').and_then(|(low, high)| Some(low.parse::<f64>().ok()?..=high.parse().ok()?));
    band.filter(|band| !band.is_empty()).ok_or("give the lowest and the highest frequency, such as 5.7e9:5.9e9")
}

impl KeyFlags {
    fn wavelength_m(&self) -> Result<Option<f64>, Refusal> {
        radio::wavelength_m("", self.wavelength_m, self.carrier_hz)
    }

    /// The flags as a message to the users of `fri`.
    fn for_users_of(&self, fri: &Fri) -> Result<Fri, Refusal> {
        let checked =
            |flag, value: Option<f64>, check: fn(&str, f64) -> _| value.map(|value| check(flag, value)).transpose();
        let rate_bps_hz = checked("--rate-bps-hz", self.rate_bps_hz, radio::rate_bps_hz)?;
        Ok(Fri {
            wavelength_m: self.wavelength_m()?,
            noise_dbm: checked("--noise-dbm", self.noise_dbm, radio::noise_dbm)?,
            bandwidth_hz: checked("--bandwidth-hz", self.bandwidth_hz, radio::bandwidth_hz)?,
            users: fri.users.iter().map(|user| UserFri { rate_bps_hz, ..UserFri::named(&user.id) }).collect(),
            ..Fri::default()
        })
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::load_radio(args.config.as_deref())?;
    let tables = Tables::new(TableOptions {
        position_unit_m: args.position_unit,
        wavelength_m: args.keys.wavelength_m()?,
        sent_dbm: args
            .sent_dbm
            .map(|dbm| radio::within("--sent-dbm", dbm, -100.0, 100.0, "give it in dBm"))
            .transpose()?,
        parameters: args.s_parameters,
        names: args.names,
        sweep_hz: args.sweep_hz,
    });
    let mut warnings = Vec::new();
    let mut inputs =
        Inputs { pool: Pool::default(), tables, choice: args.survey, surveys: None, warnings: &mut warnings };
    let standard_input = [PathBuf::from("-")];
    let (paths, begun) = (if args.files.is_empty() { &standard_input } else { &args.files[..] }, AtomicUsize::new(0));
    let pool = with_clock(
        || format!("reading input {}", begun.load(Ordering::Relaxed)),
        || {
            for path in paths {
                for file in folder::files(path)? {
                    begun.fetch_add(1, Ordering::Relaxed);
                    inputs.read(&file)?;
                }
            }
            inputs.pooled()
        },
    );
    warnings.iter().for_each(|warning| warn(warning));
    let mut pool = pool?;
    pool.fri = pool.fri.merged(&args.keys.for_users_of(&pool.fri)?);
    let (fri, warnings) = with_bar(|progress| pool.estimate(&config, &AtomicBool::new(false), progress))?;
    let line = fri.to_string() + "\n";
    ensure!(
        line.len() <= limits::MESSAGE_BYTES,
        "the estimate is longer than a message's {} MiB: estimate fewer users at a time",
        limits::MESSAGE_BYTES >> 20
    );
    if io::stderr().is_terminal() {
        let _ = io::stderr().write_all(summary(&fri).as_bytes());
    }
    warnings.iter().for_each(|warning| warn(warning));
    Ok(io::stdout().write_all(line.as_bytes())?)
}

fn summary(fri: &Value) -> String {
    let line = |user: &Value| {
        let model = match user["aod"].as_array() {
            Some(paths) => format!("{} paths", paths.len()),
            None if user["gain_map"].is_null() => "measured points alone".into(),
            None => "a map of the gain".into(),
        };
        let error = user["error_db"].as_f64().map(|error_db| format!(", error {error_db:.1} dB")).unwrap_or_default();
        let clock = if user["phase_reference"].is_null() { "" } else { ", no shared phase" };
        Some(format!("{}: {model}{error}{clock}\n", user["id"].as_str()?))
    };
    fri["users"].as_array().into_iter().flatten().filter_map(line).collect()
}

struct Inputs<'a> {
    pool: Pool,
    tables: Tables,
    choice: SurveyChoice,
    /// Once a journal has been read. A survey may go on in the next file.
    surveys: Option<RecordedSurveys>,
    /// They wait until the reading's progress is no longer shown.
    warnings: &'a mut Vec<String>,
}

impl Inputs<'_> {
    /// Tells the forms apart by how they start.
    fn read(&mut self, path: &Path) -> anyhow::Result<()> {
        let mut text = InputText::open(Some(path))?;
        let (start, name) = (text.peek(OPENING.len())?, text.name.clone());
        if start.starts_with(OPENING) {
            let surveys = self.surveys.get_or_insert(RecordedSurveys::new(self.choice));
            for line in JournalLines::new(text) {
                let (place, line) = line?;
                surveys.take(line).context(place)?;
            }
        } else if let Some(description) = binary::described(&text.head) {
            bail!("{name}: {description}");
        } else if start.is_empty() {
            self.warnings.push(format!("{name} is empty"));
        } else if start.starts_with('{') || start.starts_with("[{") {
            for (frame, number) in Frames::new(text).zip(1..) {
                add(&mut self.pool, frame?).with_context(|| format!("{name}, message {number}"))?;
            }
        } else {
            let mut whole = String::new();
            for piece in text {
                let piece = piece?;
                ensure!(!piece.contains('\0'), "{name}: {}", binary::unknown());
                whole += &piece;
                ensure!(whole.len() <= TABLE_BYTES, "{name} is over {} MiB: split it by position", TABLE_BYTES >> 20);
            }
            let table = self.tables.read(path, &whole).with_context(|| name.clone())?;
            add_table(&mut self.pool, table, &name, self.warnings)?;
        }
        Ok(())
    }

    fn pooled(mut self) -> anyhow::Result<Pool> {
        add_table(&mut self.pool, self.tables.sweeps().context(SWEEPS)?, SWEEPS, self.warnings)?;
        let Some(surveys) = self.surveys else { return Ok(self.pool) };
        let (count, steps) = (surveys.count, surveys.steps());
        let (messages, missing_steps) = (steps.messages, steps.missing);
        ensure!(count > 0, "the journal holds no survey's measurements");
        ensure!(!messages.is_empty(), "the journal holds {count} surveys: give --survey from 1 to {count}");
        if count > 1 && self.choice == SurveyChoice::Last {
            let cure = "--survey chooses another, or all";
            self.warnings.push(format!("the journal holds {count} surveys, and the last is used: {cure}"));
        }
        if missing_steps > 0 {
            let cure = "give the journal's earlier files too";
            self.warnings.push(format!("{missing_steps} steps of the survey are missing: {cure}"));
        }
        for message in messages {
            add(&mut self.pool, Frame::Message(message.to_string().into())).context("a measurement in the journal")?;
        }
        Ok(self.pool)
    }
}

fn add_table(pool: &mut Pool, table: Option<Table>, name: &str, warnings: &mut Vec<String>) -> anyhow::Result<()> {
    let Some((measured, own)) = table else { return Ok(()) };
    warnings.extend(own.iter().map(|warning| format!("{name}: {warning}")));
    pool.add(None, measured).with_context(|| name.to_owned())
}

fn add(pool: &mut Pool, frame: Frame) -> anyhow::Result<()> {
    match message::parse(frame).map_err(|refused| refused.refusal)? {
        (seq, Request::Measurement(measured)) => Ok(pool.add(seq, measured)?),
        (_, Request::Fri(_)) => bail!("this is an fri already: give it to `movant solve` or `movant send`"),
        _ => bail!("type must be \"measurement\": send the others to a daemon"),
    }
}
