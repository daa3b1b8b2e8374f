//! `movant solve`: plans for FRI in a file, with no daemon and no slides.

use std::collections::HashMap;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use anyhow::ensure;
use message::text::quoted;
use message::{Body, Fri, Placement, Refusal, Refused, Reply, Request};
use optimizer::channel::Point;
use optimizer::solver::Algorithm;

use super::input::Frames;
use super::progress::with_clock;
use crate::config::Config;
use crate::control::cell::Cell;
use crate::control::mount::{Mount, mounts};
use crate::control::notes::ModelNotes;
use crate::control::planning::{CachedSolver, check_servable, milliseconds, origin_figure};

#[derive(clap::Args)]
pub struct Args {
    /// Overrides the configuration's solver.algorithm
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = super::flags::algorithm())]
    algorithm: Option<Algorithm>,
    /// Treat the messages as refreshes of one cell, as the daemon would
    #[arg(long)]
    track: bool,
    /// Solver settings, radio defaults and slide travel
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// `fri` messages [default: standard input]
    file: Option<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut config = Config::load(args.config.as_deref())?;
    config.solver.algorithm = args.algorithm.unwrap_or(config.solver.algorithm);
    let (mut offline, never) = (Offline::new(config, args.track), AtomicBool::new(false));
    let (mut count, mut failed) = (0, 0);
    for frame in Frames::open(args.file.as_deref())?.skipping_damage() {
        let reply = match message::parse(frame?) {
            Ok((seq, Request::Fri(fri))) => {
                let plan = with_clock(|| format!("solving message {}", count + 1), || offline.solve(fri, &never));
                Reply::new(seq, plan.map_or_else(Body::Error, Body::Plan))
            }
            Ok((seq, _)) => Reply::error(seq, Refusal::invalid("type must be \"fri\": send the others to a daemon")),
            Err(Refused { seq, refusal }) => Reply::error(seq, refusal),
        };
        count += 1;
        failed += usize::from(reply.is_final());
        io::stdout().write_all(reply.to_line().as_bytes())?;
    }
    ensure!(count > 0, "the input holds no message: give a file of `fri` messages");
    ensure!(failed == 0, "{failed} of {count} messages got an error instead of a plan");
    Ok(())
}

/// Plans as the daemon would make them, with no slides.
pub struct Offline {
    config: Config,
    solver: CachedSolver,
    track: bool,
    cell: Cell,
    /// By name and by place in the array, since offline a user may be called `bs0`.
    standing_m: HashMap<(String, Option<usize>), Point>,
}

impl Offline {
    pub fn new(config: Config, track: bool) -> Offline {
        let solver = CachedSolver::new(config.solver.clone());
        Offline { config, solver, track, cell: Cell::default(), standing_m: HashMap::new() }
    }

    pub fn solve(&mut self, fri: Fri, interrupt: &AtomicBool) -> Result<Placement, Refusal> {
        let started = Instant::now();
        let (cell, problem) = match self.track {
            true => self.cell.updated(fri, &self.config)?,
            false => (Cell::default(), Cell::alone(fri, &self.config)?),
        };
        check_servable(&problem, &self.config.solver)?;
        self.cell = cell;
        let mounts = mounts(&problem, &self.config);
        if let Some(mount) = mounts.iter().find(|mount| mount.lacks_slide()).filter(|_| !self.config.slides.is_empty())
        {
            eprintln!("movant: warning: {} has no [[slide]], so the daemon would refuse this", quoted(&mount.name));
        }
        let key = |mount: &Mount| (mount.name.clone(), mount.antenna);
        let standing = |mount: &Mount| self.standing_m.get(&key(mount)).copied().unwrap_or(mount.resting_m());
        let start_m: Option<Vec<Point>> = self.track.then(|| mounts.iter().map(standing).collect());
        let plan = self.solver.plan(&problem, start_m.as_deref(), interrupt)?;
        if self.track {
            self.standing_m.extend(mounts.iter().filter_map(|mount| Some((key(mount), mount.placed_m(&plan)?))));
        }
        let solve_ms = milliseconds(started.elapsed());
        let origin = origin_figure(&problem, &plan, &ModelNotes::default(), &self.config.solver);
        Ok(Placement { solve_ms, ..plan }.with_origin_figure(origin))
    }
}
