//! The last step of every solve: rates are recomputed from the channel, and each refusal gets its reason.

use std::borrow::Cow;
use std::f64::consts::LN_2;

use super::channels::{Channels, ErrorMargin, Service};
use crate::kernels::algebra::{Matrix, pick_columns};
use crate::solver::budget::WorkBudget;
use crate::solver::failure::{Infeasible, SolveError};
use crate::solver::link::{CombinerKind, mean_downlink_rates, rates_of};
use crate::solver::problem::limit_w;
use crate::solver::settings::{Admission, Combining, Settings};
use crate::solver::solution::{Ending, Reason, Served, Solution, Unserved};

/// The share of its rate that rounding may cost a user.
const RATE_TOLERANCE: f64 = 1e-7;

pub fn report(
    settings: &Settings,
    (channels, service): (&Channels, &Service),
    (ended, iterations): (Ending, usize),
    budget: &mut WorkBudget,
) -> Result<Solution, SolveError> {
    let scene = &*channels.scene;
    let is_off = |index: &usize| service.powers_w[*index] == 0.0;
    let switched_off: Vec<usize> = (0..service.users.len()).filter(is_off).map(|index| service.users[index]).collect();
    let service = &*match switched_off.is_empty() {
        true => Cow::Borrowed(service),
        false => Cow::Owned(part_of(service, &Vec::from_iter((0..service.users.len()).filter(|index| !is_off(index))))),
    };
    let mut served = achieved(channels, service);
    // Leaving a user out only raises the others' rates.
    let holds = |served: &Served| {
        let user = &scene.users[served.user];
        served.rate_bps_hz >= user.rate_bps_hz * (1.0 - RATE_TOLERANCE) && served.power_w <= limit_w(user)
    };
    if !served.iter().all(holds) {
        let kept: Vec<usize> = (0..served.len()).filter(|&index| holds(&served[index])).collect();
        served = achieved(channels, &part_of(service, &kept));
    }
    let users: Vec<usize> = served.iter().map(|served| served.user).collect();
    let unserved = (0..scene.users.len()).filter(|user| !users.contains(user)).map(|user| {
        let reason =
            if switched_off.contains(&user) { Reason::SwitchedOff } else { reason(channels, user, &users, budget) };
        Unserved { user, reason, cut_short: (ended >= Ending::WorkLimit && reason != Reason::NoGain).then_some(ended) }
    });
    let unserved: Vec<Unserved> = unserved.collect();
    match unserved.iter().find(|user| user.reason != Reason::SwitchedOff || served.is_empty()) {
        Some(first) if served.is_empty() || settings.admission == Admission::AllOrNothing => {
            let summary = match served.len() {
                0 => "no user can be served".to_owned(),
                count => format!("only {count} of {} users can be served", scene.users.len()),
            };
            let cause = format!("{summary}; {}: {first}", scene.users[first.user].id);
            Err(Infeasible { cause, unserved }.into())
        }
        _ => {
            let subbands_hz = scene.bandwidth_hz.map_or(Vec::new(), |_| channels.offsets_hz.to_vec());
            let (problem, array_m) =
                (channels.problem, channels.problem.moving_array().map_or(Vec::new(), |_| scene.antennas_m.clone()));
            Ok(Solution {
                served,
                unserved,
                subbands_hz,
                ended,
                iterations,
                array_m,
                goal: problem.goal(),
                link: problem.link(),
            })
        }
    }
}

/// The users at the indices `kept`, with the powers and combiners that they have.
fn part_of(service: &Service, kept: &[usize]) -> Service {
    Service {
        users: kept.iter().map(|&index| service.users[index]).collect(),
        powers_w: kept.iter().map(|&index| service.powers_w[index]).collect(),
        combiners: service.combiners.iter().map(|all| pick_columns(all, kept.iter().copied())).collect(),
        margin: service.margin.clone(),
        ..Service::default()
    }
}

fn achieved(channels: &Channels, service: &Service) -> Vec<Served> {
    let Service { users, powers_w, combiners, margin, .. } = service;
    if users.is_empty() {
        return Vec::new();
    }
    let snr: Vec<f64> = users.iter().zip(powers_w).map(|(&user, watts)| watts / channels.unit_power_w[user]).collect();
    let directions = channels.of(users);
    let units_w = channels.units_w(users);
    let downlink = channels.downlink_units(&units_w);
    let rates = rates_of((&directions, downlink), combiners, &snr);
    let uncertain = (!channels.errors.is_empty()).then(|| channels.with_errors(users, &directions));
    let kind = match margin {
        ErrorMargin::Included { .. } => CombinerKind::Cautious,
        _ if channels.combining == Combining::ZeroForcing => CombinerKind::ZeroForcing,
        _ => CombinerKind::Trusting,
    };
    let expected = uncertain.map(|uncertain| match downlink {
        Some(units_w) => mean_downlink_rates(&uncertain, (&snr, units_w), combiners),
        None => uncertain.mean_rates(&snr, combiners, kind),
    });
    let served = |(k, &user): (usize, &usize)| {
        let combiner = |all: &Matrix| {
            all.column(k).iter().map(|weight| if downlink.is_some() { weight.conj() } else { *weight }).collect()
        };
        Served {
            user,
            position_m: channels.positions_m[user],
            power_w: powers_w[k],
            rate_bps_hz: rates[k] / LN_2,
            expected_rate_bps_hz: expected.as_ref().map(|expected| expected[k] / LN_2),
            combiner: combiner(&combiners[combiners.len() / 2]),
            combiners: channels.scene.bandwidth_hz.map_or(Vec::new(), |_| combiners.iter().map(combiner).collect()),
        }
    };
    users.iter().enumerate().map(served).collect()
}

/// Why `user` is not among those `served`.
fn reason(channels: &Channels, user: usize, served: &[usize], budget: &mut WorkBudget) -> Reason {
    let scene = &*channels.scene;
    let (rate_bps_hz, limit_w) = (scene.users[user].rate_bps_hz, channels.limit_w(user));
    let mut alone_w = channels.alone_w(user);
    if !alone_w.is_finite() || (rate_bps_hz == 0.0 && alone_w > limit_w) {
        return Reason::NoGain;
    }
    if channels.is_within_error(user) {
        return Reason::WithinError { rate_bps_hz, served: 0 };
    }
    let uncertain =
        |served: usize| Reason::TooUncertain { rate_bps_hz, outage: channels.outage.unwrap_or(0.0), served };
    if (channels.is_wide() || channels.outage.is_some())
        && let Some(alone) = channels.serve(&[user], budget)
    {
        if alone.margin == ErrorMargin::OutOfReach {
            return uncertain(0);
        }
        alone_w = alone.powers_w[0];
    }
    if alone_w > limit_w {
        return Reason::OverLimit { rate_bps_hz, alone_w, limit_w };
    }
    if !channels.errors.is_empty() {
        // Nothing else can refuse a user that has no floor.
        if rate_bps_hz == 0.0 && !served.is_empty() {
            return Reason::WithinError { rate_bps_hz, served: served.len() };
        }
        let mut together = served.to_vec();
        together.insert(served.partition_point(|&other| other < user), user);
        // With no work left to find out, an outage is the likeliest cause.
        if budget.work_left() == 0.0 && channels.outage.is_some() {
            return uncertain(served.len());
        }
        let service = (budget.work_left() > 0.0).then(|| channels.serve(&together, budget)).flatten();
        match service.map(|service| service.margin) {
            Some(ErrorMargin::OutOfReach) => return uncertain(served.len()),
            Some(ErrorMargin::Insignificant) => return Reason::WithinError { rate_bps_hz, served: served.len() },
            _ => {}
        }
    }
    if channels.problem.has_power_limits() {
        Reason::SharedLimits { rate_bps_hz, served: served.len() }
    } else {
        let zero_forcing = channels.combining != Combining::Mmse;
        Reason::Inseparable { rate_bps_hz, served: served.len(), antennas: scene.antennas(), zero_forcing }
    }
}
