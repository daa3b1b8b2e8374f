//! The last step of every solve: rates are recomputed from the channel, and each refusal gets its reason.

use std::f64::consts::LN_2;

use super::admission::{Channels, Service, limit_w};
use super::settings::Combining;
use super::{Admission, Algorithm, Ending, Infeasible, Reason, Served, Settings, Solution, SolveError, Unserved};
use crate::channel::Scene;

/// The share of its rate that rounding may cost a user.
const RATE_TOLERANCE: f64 = 1e-7;

pub fn report(
    scene: &Scene,
    settings: &Settings,
    (channels, service): (&Channels, &Service),
    ended: Ending,
    iterations: usize,
) -> Result<Solution, SolveError> {
    let mut served = achieved(channels, service);
    // Leaving a user out only raises the others' rates.
    let honest = |served: &Served| {
        let user = &scene.users[served.user];
        served.rate_bps_hz >= user.rate_bps_hz * (1.0 - RATE_TOLERANCE) && served.power_w <= limit_w(user)
    };
    if !served.iter().all(honest) {
        let kept: Vec<usize> = (0..served.len()).filter(|&index| honest(&served[index])).collect();
        let rest = Service {
            users: kept.iter().map(|&index| service.users[index]).collect(),
            powers_w: kept.iter().map(|&index| service.powers_w[index]).collect(),
            combiners: service.combiners.select_columns(&kept),
        };
        served = achieved(channels, &rest);
    }
    let unserved: Vec<Unserved> = (0..scene.users.len())
        .filter(|&user| served.iter().all(|served| served.user != user))
        .map(|user| {
            let reason = reason(scene, settings.algorithm, channels, user, served.len());
            Unserved {
                user,
                reason,
                cut_short: (ended >= Ending::WorkLimit && reason != Reason::NoGain).then_some(ended),
            }
        })
        .collect();
    match unserved.first() {
        Some(first) if served.is_empty() || settings.admission == Admission::AllOrNothing => {
            let summary = match served.len() {
                0 => "no user can be served".to_owned(),
                count => format!("only {count} of {} users can be served", scene.users.len()),
            };
            let cause = format!("{summary}; {}: {first}", scene.users[first.user].id);
            Err(Infeasible { cause, unserved }.into())
        }
        _ => Ok(Solution { served, unserved, subbands_hz: Vec::new(), ended, iterations }),
    }
}

/// Each user with the rate log₂(1 + pₖ|wₖᴴhₖ|² / (Σⱼ pⱼ|wₖᴴhⱼ|² + σ²‖wₖ‖²)), j ≠ k.
fn achieved(channels: &Channels, service: &Service) -> Vec<Served> {
    let users = || service.users.iter().copied().zip(service.powers_w.iter().copied());
    let served = |((user, power_w), combiner): ((usize, f64), nalgebra::DVectorView<_>)| {
        let received = |(other, power_w): (usize, f64)| {
            let gain: num_complex::Complex64 = combiner.dotc(&channels.directions.column(other));
            gain.norm_sqr() * (power_w / channels.unit_power_w[other])
        };
        let interference: f64 = users().filter(|(other, _)| *other != user).map(received).sum();
        let sinr = received((user, power_w)) / (interference + combiner.norm_squared());
        Served {
            user,
            position_m: channels.positions_m[user],
            power_w,
            rate_bps_hz: sinr.ln_1p() / LN_2,
            expected_rate_bps_hz: None,
            combiner: combiner.iter().copied().collect(),
            combiners: Vec::new(),
        }
    };
    users().zip(service.combiners.column_iter()).map(served).collect()
}

fn reason(scene: &Scene, algorithm: Algorithm, channels: &Channels, user: usize, served: usize) -> Reason {
    let (alone_w, limit_w) = (channels.alone_w(user), limit_w(&scene.users[user]));
    let rate_bps_hz = scene.users[user].rate_bps_hz;
    if !alone_w.is_finite() {
        Reason::NoGain
    } else if alone_w > limit_w {
        Reason::OverLimit { rate_bps_hz, alone_w, limit_w }
    } else if scene.users.iter().any(|user| user.max_power_w.is_some()) {
        Reason::SharedLimits { rate_bps_hz, served }
    } else {
        let zero_forcing = algorithm.combining() != Combining::Mmse;
        Reason::Inseparable { rate_bps_hz, served, antennas: scene.antennas(), zero_forcing }
    }
}
