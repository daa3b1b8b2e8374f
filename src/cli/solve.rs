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
use crate::config::Config;
use crate::control::cell::Cell;
use crate::control::notes::{ModelNotes, origin};
use crate::control::planning::{CachedSolver, check_servable, milliseconds, origin_power_dbm};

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
                Reply::new(seq, offline.solve(fri, &never).map_or_else(Body::Error, Body::Plan))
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
    standing_m: HashMap<String, Point>,
}

impl Offline {
    pub fn new(config: Config, track: bool) -> Offline {
        let solver = CachedSolver::new(config.solver.clone());
        Offline { config, solver, track, cell: Cell::default(), standing_m: HashMap::new() }
    }

    pub fn solve(&mut self, mut fri: Fri, interrupt: &AtomicBool) -> Result<Placement, Refusal> {
        let started = Instant::now();
        // On its own, a message has nobody from before to remove.
        fri.remove.retain(|_| self.track);
        let (cell, problem) = self.cell.updated(fri, &self.config)?;
        check_servable(&problem, &self.config.solver)?;
        let scene = problem.scene();
        let without_slide = scene.users.iter().find(|user| self.config.slide_of(&user.id).is_none());
        if let Some(user) = without_slide.filter(|_| !self.config.slides.is_empty()) {
            eprintln!("movant: warning: {} has no [[slide]], so the daemon would refuse this", quoted(&user.id));
        }
        let start_m: Option<Vec<Point>> = self.track.then(|| {
            self.cell = cell;
            let standing = |user: &optimizer::channel::User| self.standing_m.get(&user.id).copied();
            scene.users.iter().map(|user| standing(user).unwrap_or(origin(&user.region_m))).collect()
        });
        let plan = self.solver.plan(&problem, start_m.as_deref(), interrupt)?;
        if self.track {
            self.standing_m.extend(plan.users.iter().map(|user| (user.id.clone(), user.position_m.into())));
        }
        let solve_ms = milliseconds(started.elapsed());
        let origin_power_dbm = origin_power_dbm(&problem, &plan, &ModelNotes::default(), &self.config.solver);
        Ok(Placement { solve_ms, origin_power_dbm, ..plan })
    }
}
