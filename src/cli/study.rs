//! `movant study`: what moving antennas would gain, as tables and plots.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, bail, ensure};
use clap::ValueEnum;
use indicatif::{ProgressBar, ProgressStyle};
use message::Request;
use message::text::{quoted, suggestion};
use optimizer::channel::Scene;
use optimizer::scenario::Scenario;
use optimizer::solver::MddSettings;

use super::flags::SetUp;
use super::input::Frames;
use crate::config::Config;
use crate::control::cell::Cell;
use crate::study::{Lab, Report, Source, Study};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// Which studies to run [default: all]
    #[arg(value_name = "STUDY")]
    studies: Vec<Study>,
    /// Draws for each point [default: 1000; with --fri, 100 draws of the errors]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=20_000))]
    draws: Option<u16>,
    /// 20 draws for each point, for a first look
    #[arg(long, conflicts_with = "draws")]
    quick: bool,
    /// The same seed gives the same numbers
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Where the CSV, SVG and HTML files go
    #[arg(short, long, value_name = "DIRECTORY", default_value = "study")]
    out: PathBuf,
    /// Study the `fri` messages in this file instead of random draws
    #[arg(long, value_name = "FILE", conflicts_with = "SetUp")]
    fri: Option<PathBuf>,
    /// Whose gain to map [default: the first user's]
    #[arg(long, value_name = "ID")]
    user: Option<String>,
    /// Solver settings, the descent's parameters among them; with --fri, radio defaults and travel too
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    set_up: SetUp,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::load(args.config.as_deref())?;
    let mut studies = args.studies.clone();
    if let Some(study) = studies.iter().find(|study| args.fri.is_some() && study.needs_generator()) {
        bail!("the study `{}` varies the generator, so it cannot be run with --fri", name(*study));
    }
    if studies.is_empty() {
        studies.extend(Study::value_variants().iter().filter(|study| args.fri.is_none() || !study.needs_generator()));
    }
    let draws = args.draws.map_or(
        if args.quick {
            20
        } else if args.fri.is_some() {
            100
        } else {
            1000
        },
        usize::from,
    );
    let (source, ids, set_up): (_, Vec<String>, _) = match &args.fri {
        Some(path) => {
            let scenes = read_scenes(path, &config)?;
            let set_up = format!("Each of the {} message(s) in {} is one draw.", scenes.len(), path.display());
            let ids = scenes[0].users.iter().map(|user| user.id.clone()).collect();
            (Source::Given(scenes), ids, set_up)
        }
        None => {
            let scenario = args.set_up.scenario()?;
            let ids = (0..scenario.users).map(Scenario::user_id).collect();
            (Source::Drawn(scenario.clone()), ids, format!("{draws} draws for each point of: {}.", scenario))
        }
    };
    if !source.has_delays() {
        ensure!(
            !args.studies.contains(&Study::Bandwidth),
            "the study `bandwidth` needs delays: give the users delays_s"
        );
        studies.retain(|study| *study != Study::Bandwidth);
    }
    let mapped_user = args.user.as_ref().map_or(Ok(0), |user| {
        let unknown =
            || format!("--user {} is unknown: {}", quoted(user), suggestion(user, ids.iter().map(String::as_str)));
        ids.iter().position(|id| id == user).with_context(unknown)
    })?;
    // Before the work, so that a bad path does not cost it.
    std::fs::create_dir_all(&args.out).with_context(|| format!("cannot make --out {}", args.out.display()))?;

    let mut report = Report {
        set_up: format!("{set_up} Seed {}, movant {}.", args.seed, env!("CARGO_PKG_VERSION")),
        is_papers_set_up: args.fri.is_none()
            && args.set_up.scenario()? == Scenario::PAPER
            && config.solver.mdd == MddSettings::default(),
        figures: Vec::new(),
    };
    let lab = Lab::new(source, config.solver, draws, args.seed, mapped_user);
    let progress = ProgressBar::new(studies.iter().map(|study| lab.steps(*study)).sum())
        .with_style(ProgressStyle::with_template("{msg:12} {wide_bar} {percent:>3} %  {eta} left")?);
    for study in studies {
        let started = Instant::now();
        progress.set_message(name(study));
        report.figures.extend(lab.run(study, &progress));
        // After each study, so that an interrupted run keeps what it has.
        for (name, text) in report.files()? {
            let path = args.out.join(name);
            std::fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
        }
        progress.suspend(|| eprintln!("{:12} {:7.1} s", name(study), started.elapsed().as_secs_f64()));
    }
    progress.finish_and_clear();
    Ok(writeln!(io::stdout(), "{}Figures: {}", report.summary(), args.out.join("index.html").display())?)
}

fn name(study: Study) -> String {
    study.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

fn read_scenes(path: &Path, config: &Config) -> anyhow::Result<Vec<Scene>> {
    let mut scenes = Vec::new();
    for (frame, number) in Frames::open(Some(path))?.zip(1..) {
        let place = || format!("{}, message {number}", path.display());
        let parsed = message::parse(frame?).map_err(|refused| refused.refusal).with_context(place)?;
        let (_, Request::Fri(fri)) = parsed else { bail!("{}: type must be \"fri\"", place()) };
        let scene = Cell::default().updated(fri, config).with_context(place)?.1.scene().clone();
        ensure!(!scene.users.is_empty(), "{}: users is empty: name at least one", place());
        scenes.push(scene);
    }
    ensure!(!scenes.is_empty(), "{} holds no message", path.display());
    Ok(scenes)
}
