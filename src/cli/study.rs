//! `movant study`: what moving antennas would gain, as tables and plots.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, bail, ensure};
use clap::ValueEnum;
use indicatif::{ProgressBar, ProgressStyle};
use message::Request;
use message::text::{quoted, suggestion};
use optimizer::scenario::Scenario;
use optimizer::solver::{MddSettings, Problem};

use super::input::Frames;
use super::set_up::SetUpFlags;
use crate::config::Config;
use crate::control::cell::Cell;
use crate::study::{Lab, Report, SetUp, Source, Study};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// Which studies to run [default: all that apply]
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
    #[arg(long, value_name = "FILE", conflicts_with = "SetUpFlags")]
    fri: Option<PathBuf>,
    /// Whose gain to map [default: the first user's]
    #[arg(long, value_name = "ID")]
    user: Option<String>,
    /// Solver settings, the descent's parameters among them; with --fri, radio defaults and travel too
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    set_up: SetUpFlags,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::load(args.config.as_deref())?;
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
            let problems = read_problems(path, &config)?;
            let set_up = format!("Each of the {} message(s) in {} is one draw.", problems.len(), path.display());
            let ids = problems[0].scene().users.iter().map(|user| user.id.clone()).collect();
            (Source::Given(problems), ids, set_up)
        }
        None => {
            let set_up = args.set_up.set_up()?;
            let ids = (0..set_up.scenario.users).map(Scenario::user_id).collect();
            (Source::Drawn(set_up.clone()), ids, format!("{draws} draws for each point of: {set_up}."))
        }
    };
    let mut studies = args.studies.clone();
    if let Some((study, obstacle)) = studies.iter().find_map(|study| Some((*study, study.obstacle(&source)?))) {
        bail!("the study `{}` {obstacle}", name(study));
    }
    if studies.is_empty() {
        studies.extend(Study::value_variants().iter().filter(|study| study.obstacle(&source).is_none()));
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
        is_papers_set_up: matches!(&source, Source::Drawn(set_up) if *set_up == SetUp::PAPER)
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

/// The studies vary the paths, so ports beside them are left out.
fn read_problems(path: &Path, config: &Config) -> anyhow::Result<Vec<Problem>> {
    let mut problems = Vec::<Problem>::new();
    for (frame, number) in Frames::open(Some(path))?.zip(1..) {
        let place = || format!("{}, message {number}", path.display());
        let parsed = message::parse(frame?).map_err(|refused| refused.refusal).with_context(place)?;
        let (_, Request::Fri(fri)) = parsed else { bail!("{}: type must be \"fri\"", place()) };
        let problem = Cell::default().updated(fri, config).with_context(place)?.1;
        let users = &problem.scene().users;
        ensure!(!users.is_empty(), "{}: users is empty: name at least one", place());
        if let Some(user) = users.iter().find(|user| user.paths.departures.is_empty()) {
            bail!("{}: {} has only ports, and a study needs paths: use `movant solve`", place(), quoted(&user.id));
        }
        let kind = |problem: &Problem| (problem.goal(), problem.link(), problem.moving_array().is_some());
        ensure!(
            problems.first().is_none_or(|first| kind(first) == kind(&problem)),
            "{}: its goal, link or bs.regions_m is not that of message 1: study each kind in a file of its own",
            place()
        );
        problems.push(problem.without_ports());
    }
    ensure!(!problems.is_empty(), "{} holds no message", path.display());
    Ok(problems)
}
