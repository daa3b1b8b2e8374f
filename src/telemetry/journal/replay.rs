//! Solves a journal's plans again, each from where its slides stood.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use anyhow::{Context, bail, ensure};
use message::{Frame, Placement, Request, Seq};
use optimizer::channel::{Point, Region};
use optimizer::solver::{Algorithm, Problem, Settings};
use serde::Serialize;
use serde_json::Value;

use super::record::{Antenna, Record};
use crate::config::Config;
use crate::control::cell::Cell;
use crate::control::mount::{mounts, restricted};
use crate::control::planning::{CachedSolver, milliseconds};

#[derive(Serialize)]
pub struct Comparison {
    pub update: u64,
    pub seq: Seq,
    pub recorded: Placement,
    /// None if nobody could be served.
    pub replayed: Option<Placement>,
}

pub struct Replayer {
    /// These take the place of what was recorded.
    settings: Option<Settings>,
    algorithm: Option<Algorithm>,
    planner: Option<CachedSolver>,
    /// By update, until a later one is planned.
    messages: BTreeMap<u64, Value>,
}

impl Replayer {
    pub fn new(settings: Option<Settings>, algorithm: Option<Algorithm>) -> Self {
        Replayer { settings, algorithm, planner: None, messages: BTreeMap::new() }
    }

    pub fn take(&mut self, line: Value) -> anyhow::Result<Option<Comparison>> {
        match Record::read(line)? {
            Record::Settings { solver, .. } => {
                let settings = self.settings.clone().unwrap_or(solver);
                let settings = Settings { algorithm: self.algorithm.unwrap_or(settings.algorithm), ..settings };
                settings.validate()?;
                if self.planner.as_ref().is_none_or(|planner| *planner.settings() != settings) {
                    self.planner = Some(CachedSolver::new(settings));
                }
            }
            Record::Fri { update, message, .. } => drop(self.messages.insert(update, message)),
            Record::Plan { update, seq, antennas, may_be_brief, placement, .. } if !antennas.is_empty() => {
                self.messages = self.messages.split_off(&update);
                let message = self.messages.get(&update).context("it is a plan with no fri before it")?;
                let planner = self.planner.as_mut().context("it is a plan with no settings before it")?;
                let (problem, start_m) = recorded_input(message, &antennas)?;
                let started = Instant::now();
                let replayed = planner.plan_as(may_be_brief, &problem, Some(&start_m), &AtomicBool::new(false)).ok();
                let replayed = replayed.map(|plan| Placement { solve_ms: milliseconds(started.elapsed()), ..plan });
                return Ok(Some(Comparison { update, seq, recorded: placement, replayed }));
            }
            _ => {}
        }
        Ok(None)
    }
}

fn recorded_input(message: &Value, antennas: &[Antenna]) -> anyhow::Result<(Problem, Vec<Point>)> {
    let parsed = message::parse(Frame::Message(serde_json::to_vec(message)?)).map_err(|refused| refused.refusal)?;
    let (_, Request::Fri(fri)) = parsed else { bail!("its message is not an fri") };
    let whole = Cell::alone(fri, &Config::default())?;
    let all = mounts(&whole, &Config::default());
    let confined = |own: &Antenna| {
        let index = all.iter().position(|mount| mount.name == own.id && mount.antenna == own.antenna);
        let region_m = Region { min: own.min_m.into(), max: own.max_m.into() };
        ensure!(region_m.min <= region_m.max, "it has a min_m above its max_m");
        Ok((index.context("it plans a user with no FRI")?, region_m))
    };
    let confined: Vec<_> = antennas.iter().map(confined).collect::<anyhow::Result<_>>()?;
    ensure!(confined.is_sorted_by(|a, b| a.0 < b.0), "its antennas are not in the order of its FRI");
    Ok((restricted(&whole, &confined), antennas.iter().map(|antenna| antenna.start_m.into()).collect()))
}
