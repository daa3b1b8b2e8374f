//! The base station of `movant demo --survey`, which knows no paths and can only measure.

use std::io::{self, Write};

use anyhow::{Context, bail};
use message::{Body, Placement, SurveyStage, pairs};
use optimizer::channel::{Point, Scene, dbm_from_watts};
use optimizer::solver::{self, Settings, Solver};
use optimizer::survey::Room;
use serde_json::{Value, json};

use super::report::{ShutDown, dbm, update};
use crate::cli::rig::client::DaemonClient;
use crate::control::SHUTTING_DOWN;

pub const USERS: usize = 3;
const ANTENNAS: usize = 4;
/// The emulated slides' travel to each side of the origin. The tables are level.
const TRAVEL_M: f64 = 0.01;
/// The step in each reflection's phase at an update.
const DRIFT_RADIANS: f64 = 0.03;
/// In each round of so many updates somebody walks through, and later the furniture is moved.
const ROUND: u64 = 30;
const PASSER_BY: u64 = 3;
const REARRANGEMENT: u64 = 6;
/// A survey is not repeated within so many updates, even if it has left misfits.
const UPDATES_BETWEEN_SURVEYS: u64 = 8;

pub struct SimulatedRadio {
    /// The daemon is never told this.
    room: Room,
    /// The users and their demands.
    cell: Scene,
    positions_m: Vec<Point>,
}

impl SimulatedRadio {
    pub fn new(seed: u64) -> Self {
        let (room, positions_m) = (Room::new(USERS, ANTENNAS, seed), vec![Point::zeros(); USERS]);
        SimulatedRadio { cell: room.truth(&positions_m), room, positions_m }
    }

    /// Surveys the room, and then follows it from one measurement an update.
    pub fn run(
        &mut self,
        client: &mut DaemonClient,
        settings: &Settings,
        seqs: impl Iterator<Item = u64>,
    ) -> anyhow::Result<()> {
        let (mut out, everyone) = (io::stdout(), Vec::from_iter(self.cell.users.iter().map(|user| user.id.clone())));
        writeln!(out, "The base station has no FRI. It measures in a simulated room wherever the daemon asks.\n")?;
        let settled = self.survey(client, &everyone, false)?;
        writeln!(out, "{}", self.judge(&settled, settings))?;
        let mut surveyed_at = 0;
        for seq in seqs {
            let change = self.change(seq);
            let mut refresh = self.measure(&everyone);
            refresh["seq"] = seq.into();
            let Some(settled) = update(client, refresh, change)? else { continue };
            self.note_positions(settled.users.iter().map(|user| (&user.id, user.position_m)));
            if !settled.misfits.is_empty() && seq >= surveyed_at + UPDATES_BETWEEN_SURVEYS {
                writeln!(out, "\nThe change has lasted. Surveying {} again.", settled.misfits.join(", "))?;
                let before_dbm = self.needed_dbm(&self.positions_m, settings);
                let settled = self.survey(client, &settled.misfits, true)?;
                let (before, now) = (dbm(before_dbm), dbm(self.needed_dbm(&self.positions_m, settings)));
                let steps = settled.iterations;
                writeln!(
                    out,
                    "After {steps} steps the true channel needs {} dBm in place of {}.\n",
                    now.trim(),
                    before.trim()
                )?;
                surveyed_at = seq;
            }
        }
        Ok(())
    }

    /// Changes the room for an update, and says how.
    fn change(&mut self, seq: u64) -> &'static str {
        self.room.drift(DRIFT_RADIANS);
        match seq % ROUND {
            PASSER_BY => {
                self.room.walk_through();
                "passer-by"
            }
            REARRANGEMENT => {
                self.room.rearrange();
                "rearranged"
            }
            _ => "drift",
        }
    }

    fn note_positions<'a>(&mut self, standing: impl Iterator<Item = (&'a String, [f64; 3])>) {
        for (id, position_m) in standing {
            if let Some(index) = self.cell.users.iter().position(|user| user.id == *id) {
                self.positions_m[index] = position_m.into();
            }
        }
    }

    /// A `measurement` of these users.
    fn measure(&mut self, ids: &[String]) -> Value {
        let measured = self.cell.users.iter().zip(self.room.measure(&self.positions_m));
        let named = measured.filter(|(user, _)| ids.contains(&user.id));
        let users = named.map(|(user, measured)| json!({"id": user.id, "h": pairs(measured.h.as_slice())}));
        json!({"type": "measurement", "users": users.collect::<Vec<_>>()})
    }

    /// Surveys these users. The first survey prints a line for each step, and one that is to `keep` the others none.
    fn survey(&mut self, client: &mut DaemonClient, ids: &[String], keep: bool) -> anyhow::Result<Placement> {
        let region_m = json!({"min": [-TRAVEL_M, -TRAVEL_M, 0], "max": [TRAVEL_M, TRAVEL_M, 0]});
        let named = self.cell.users.iter().filter(|user| ids.contains(&user.id));
        let users = named.map(|user| json!({"id": user.id, "rate_bps_hz": user.rate_bps_hz, "region_m": region_m}));
        let mut message = json!({
            "type": "survey", "seq": 0, "keep": keep, "wavelength_m": self.cell.wavelength_m,
            "noise_dbm": dbm_from_watts(self.cell.noise_w), "users": users.collect::<Vec<_>>(),
        });
        loop {
            client.write(message.to_string().as_bytes()).context(ShutDown)?;
            let (step, steps, stage, users) = match client.read(None).context(ShutDown)?.0.body {
                Body::Measure { step, steps, stage, users, .. } => (step, steps, stage, users),
                Body::Settled(settled) => {
                    self.note_positions(settled.users.iter().map(|user| (&user.id, user.position_m)));
                    return Ok(settled);
                }
                Body::Error(refusal) if refusal.message == SHUTTING_DOWN => return Err(ShutDown.into()),
                Body::Error(refusal) => return Err(refusal.into()),
                _ => bail!("another client has superseded the survey"),
            };
            if let Some(first) = users.first().filter(|_| !keep) {
                let stage = if stage == SurveyStage::Sounding { "sounding" } else { "refining" };
                let (id, [x, y, _]) = (&first.id, first.position_m.map(|metres| metres * 1e3));
                writeln!(
                    io::stdout(),
                    "step {:>3} of at most {steps:<3}  {stage}  {id} at {x:5.1} {y:5.1} mm",
                    step + 1
                )?;
            }
            self.note_positions(users.iter().map(|user| (&user.id, user.position_m)));
            message = self.measure(&Vec::from_iter(users.into_iter().map(|user| user.id)));
            message["step"] = step.into();
        }
    }

    fn needed_dbm(&self, positions_m: &[Point], settings: &Settings) -> Option<f64> {
        let solution = solver::evaluate(&self.room.truth(positions_m), positions_m, settings).ok()?;
        Some(dbm_from_watts(solution.total_power_w()))
    }

    /// Holds a survey's result against the channel that only the radio knows.
    fn judge(&self, settled: &Placement, settings: &Settings) -> String {
        let origins_m = [Point::zeros(); USERS];
        let mut truth = self.room.truth(&origins_m);
        for region_m in truth.users.iter_mut().map(|user| &mut user.region_m) {
            (region_m.min, region_m.max) = (Point::new(-TRAVEL_M, -TRAVEL_M, 0.0), Point::new(TRAVEL_M, TRAVEL_M, 0.0));
        }
        let best = Solver::new(settings.clone()).place(&truth).ok();
        let worst_error_db = settled.users.iter().filter_map(|user| user.error_db).reduce(f64::max);
        format!(
            "\nSettled after {} steps at {} dBm. The worst model's error is {} dB. On the true channel:\n\
             {} dBm with fixed antennas\n{} dBm where the survey has put them\n{} dBm placed with exact FRI\n",
            settled.iterations,
            dbm(settled.total_power_dbm).trim(),
            dbm(worst_error_db).trim(),
            dbm(self.needed_dbm(&origins_m, settings)),
            dbm(self.needed_dbm(&self.positions_m, settings)),
            dbm(best.map(|best| dbm_from_watts(best.total_power_w()))),
        )
    }
}
