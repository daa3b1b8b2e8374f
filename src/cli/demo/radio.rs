//! The base station of `movant demo --survey`, which knows no paths and can only measure.

use std::io::{self, Write};

use anyhow::Context;
use message::{Body, Placement, SurveyStage, pairs};
use num_complex::Complex64;
use optimizer::channel::{Point, Scene, dbm_from_watts};
use optimizer::solver::{self, Settings, Solver};
use rand::RngExt;
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::{Value, json};

use super::{ShutDown, dbm};
use crate::cli::client::DaemonClient;

/// Of one measurement at one antenna, against the user's mean gain over all positions.
pub const SNR_DB: f64 = 30.0;

pub struct SimulatedRadio {
    /// The daemon is never told this.
    pub truth: Scene,
    pub rng: Xoshiro256PlusPlus,
}

impl SimulatedRadio {
    /// A `measurement` of these users, at these positions.
    pub fn measure<'a>(&mut self, standing: impl Iterator<Item = (&'a String, [f64; 3])>) -> Value {
        let entry = |(id, position_m): (&String, [f64; 3])| {
            let paths = &self.truth.users.iter().find(|user| user.id == *id)?.paths;
            let mean_gain: f64 = paths.response.gains().iter().map(Complex64::norm_sqr).sum();
            let deviation = (mean_gain * 10f64.powf(-SNR_DB / 10.0) / 2.0).sqrt();
            let mut noise = || deviation * self.rng.sample::<f64, _>(StandardNormal);
            let h = self.truth.channel(paths, position_m.into()).map(|gain| gain + Complex64::new(noise(), noise()));
            Some(json!({"id": id, "h": pairs(&h)}))
        };
        json!({"type": "measurement", "users": standing.filter_map(entry).collect::<Vec<_>>()})
    }

    /// Runs a survey with a line for each step, and gives its final reply.
    pub fn survey(&mut self, client: &mut DaemonClient, seq: u64) -> anyhow::Result<Body> {
        let users = self.truth.users.iter().map(|user| json!({"id": user.id, "rate_bps_hz": user.rate_bps_hz}));
        let mut message = json!({
            "type": "survey", "seq": seq, "wavelength_m": self.truth.wavelength_m,
            "noise_dbm": dbm_from_watts(self.truth.noise_w), "users": users.collect::<Vec<_>>(),
        });
        loop {
            client.write(message.to_string().as_bytes()).context(ShutDown)?;
            let (step, steps, stage, users) = match client.read(None).context(ShutDown)?.0.body {
                Body::Measure { step, steps, stage, users } => (step, steps, stage, users),
                last => return Ok(last),
            };
            let stage = if stage == SurveyStage::Sounding { "sounding" } else { "refining" };
            let first = users.first().map_or(String::new(), |user| {
                let [x, y, z] = user.position_m.map(|metres| metres * 1e3);
                format!("{} at {x:5.1} {y:5.1} {z:5.1} mm", user.id)
            });
            writeln!(io::stdout(), "step {:>3} of at most {steps:<3}  {stage}  {first}", step + 1)?;
            message = self.measure(users.iter().map(|user| (&user.id, user.position_m)));
            message["step"] = step.into();
        }
    }

    /// Holds a survey's result against the channel that only the radio knows.
    pub fn judge(&self, settled: &Placement, settings: &Settings) -> String {
        let needed_dbm = |positions_m: &[Point]| {
            let solution = solver::evaluate(&self.truth, positions_m, settings).ok()?;
            Some(dbm_from_watts(solution.total_power_w()))
        };
        let placed_m: Vec<Point> = settled.users.iter().map(|user| user.position_m.into()).collect();
        let best = Solver::new(settings.clone()).place(&self.truth).ok();
        let worst_error_db = settled.users.iter().filter_map(|user| user.error_db).reduce(f64::max);
        format!(
            "\nSettled after {} steps at {} dBm. The worst model's error is {} dB. On the true channel:\n\
             {} dBm with fixed antennas\n{} dBm where the survey has put them\n{} dBm placed with exact FRI\n",
            settled.iterations,
            dbm(settled.total_power_dbm).trim(),
            dbm(worst_error_db).trim(),
            dbm(needed_dbm(&vec![Point::zeros(); self.truth.users.len()])),
            dbm(needed_dbm(&placed_m)),
            dbm(best.map(|best| dbm_from_watts(best.total_power_w()))),
        )
    }
}
