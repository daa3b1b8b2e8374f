//! Events as log records. `docs/reference/logs.md` lists their names and fields.

use std::collections::HashSet;
use std::time::Instant;

use message::{Placement, SlideStatus};
use optimizer::solver::Goal;
use tracing::{debug, info, warn};

use crate::control::Event;
use crate::throttle::Throttle;

#[derive(Default)]
pub struct EventLog {
    throttle: Throttle,
    /// The users left out of the last `settled`, so that only a change is a warning.
    unserved: HashSet<String>,
}

impl EventLog {
    pub fn write(&mut self, now: Instant, event: &Event) {
        let count = repeating_kind(event).map_or(Some(0), |kind| self.throttle.admit(now, &kind));
        let Some(suppressed) = count.map(|count| Some(count).filter(|count| *count > 0)) else {
            return;
        };
        match event {
            Event::Accepted(update) => {
                let (seq, users) = (update.seq, update.scene().users.len());
                info!(
                    event = "fri",
                    seq,
                    update = update.number,
                    users,
                    "update {}: FRI for a cell of {users}",
                    update.number
                );
            }
            Event::Planned { update, asked, placement, .. } => {
                let Placement { total_power_dbm, solve_ms, travel_m, ref ended, algorithm, .. } = **placement;
                let (seq, update, algorithm) = (update.seq, update.number, algorithm.name());
                info!(
                    event = "plan",
                    seq,
                    update,
                    asked,
                    algorithm,
                    goal = goal(placement),
                    total_power_dbm,
                    sum_rate_bps_hz = placement.sum_rate_bps_hz,
                    min_rate_bps_hz = placement.min_rate_bps_hz,
                    solve_ms,
                    travel_m,
                    ended,
                    suppressed,
                    "update {update}: planned {} in {solve_ms:.1} ms",
                    figure(placement)
                );
            }
            Event::Settled { update, asked, placement } => {
                let Placement { total_power_dbm, origin_power_dbm, settle_ms, .. } = **placement;
                let (seq, update) = (update.seq, update.number);
                let (served, unserved) = (placement.users.len(), placement.unserved.len());
                info!(
                    event = "settled",
                    seq,
                    update,
                    asked,
                    goal = goal(placement),
                    total_power_dbm,
                    origin_power_dbm,
                    sum_rate_bps_hz = placement.sum_rate_bps_hz,
                    min_rate_bps_hz = placement.min_rate_bps_hz,
                    origin_rate_bps_hz = placement.origin_rate_bps_hz,
                    settle_ms,
                    served,
                    unserved,
                    suppressed,
                    "update {update}: settled at {}",
                    figure(placement)
                );
                let left_out = || placement.unserved.iter().filter(|left_out| !left_out.is_switched_off());
                for left_out in left_out().filter(|left_out| !self.unserved.contains(&left_out.id)) {
                    if let Some(suppressed) = self.throttle.admit(now, &format!("unserved {}", left_out.id)) {
                        let (user, reason) = (&left_out.id, &left_out.reason);
                        warn!(event = "unserved", seq, user, suppressed, "{user} is not served: {reason}");
                    }
                }
                self.unserved = left_out().map(|left_out| left_out.id.clone()).collect();
            }
            Event::SurveyBegun { survey, seq, .. } => info!(event = "survey", seq, survey, "survey {survey} begins"),
            Event::Surveying { seq, step, steps, .. } => {
                info!(event = "measure", seq, step, steps, "survey: asked for measurement {step}, of at most {steps}")
            }
            Event::Placed { survey, seq, .. } => {
                info!(event = "placed", seq, survey, "survey {survey} has placed its antennas")
            }
            Event::Measured(measured) => {
                let (seq, step, users) = (measured.seq, measured.step, measured.measurements.len());
                debug!(event = "measurement", seq, step, users, "took a measurement");
            }
            Event::Superseded { seq, by } => {
                info!(event = "superseded", seq, by, "a newer request took over")
            }
            Event::Refused { seq, refusal } => {
                warn!(event = "refused", seq, code = refusal.code.name(), suppressed, "{}", refusal.message);
            }
            Event::Arrived { slide: SlideStatus { user, position_m, .. }, seq } => {
                let [x_m, y_m, z_m] = [0, 1, 2].map(|axis| position_m.map(|position| position[axis]));
                info!(event = "arrived", seq, user, x_m, y_m, z_m, suppressed, "{user} arrived");
            }
            Event::StateChanged { slide: SlideStatus { user, advice, position_m, .. }, state } => {
                let (is_fault, state) = (state.is_fault(), state.name());
                if is_fault {
                    let (advice, position_known) = (advice.as_deref().unwrap_or(state), position_m.is_some());
                    warn!(event = "slide_fault", user, state, position_known, suppressed, "{user}: {advice}");
                } else {
                    info!(event = "slide_state", user, state, suppressed, "{user} is {state}");
                }
            }
            Event::Stopped => {
                warn!(event = "stop", suppressed, "stopped: nothing moves until `movant resume`")
            }
            Event::Resumed => info!(event = "resume", suppressed, "resumed"),
        }
    }
}

fn goal(placement: &Placement) -> Option<&'static str> {
    placement.goal.is_rate().then(|| placement.goal.name())
}

fn figure(placement: &Placement) -> String {
    match (placement.goal, placement.figure()) {
        (_, None) => "no power".into(),
        (Goal::SumRate, Some(rate)) => format!("a sum rate of {rate:.2} bps/Hz"),
        (Goal::MaxMinRate, Some(rate)) => format!("a least rate of {rate:.2} bps/Hz"),
        (_, Some(dbm)) => format!("{dbm:.2} dBm"),
    }
}

/// The key under which an event is throttled, if a flapping link or a looping script could repeat it all night.
fn repeating_kind(event: &Event) -> Option<String> {
    match event {
        Event::Planned { asked: false, .. } => Some("plan".into()),
        Event::Settled { asked: false, .. } => Some("settled".into()),
        Event::Refused { refusal, .. } => Some(refusal.code.name()),
        Event::Arrived { slide, seq: None } if !slide.held => Some(format!("arrived {}", slide.user)),
        Event::StateChanged { slide, state } => Some(format!("{} {}", state.name(), slide.user)),
        Event::Stopped => Some("stop".into()),
        Event::Resumed => Some("resume".into()),
        _ => None,
    }
}
