//! The faults of a rig that a survey can name, each with its cure.

use std::fmt;

use crate::estimate::Warning;

/// Why places do not repeat.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// Each reading holds the channel of so many steps before.
    StaleBuffers {
        depth: usize,
    },
    Gain {
        change_db: f64,
    },
    Receivers,
    Backlash,
    /// None of these fits.
    Unsteady,
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::StaleBuffers { depth } => write!(
                out,
                "the radio returns stale buffers: each reading holds the channel of {depth} step{} before. \
                 The survey has allowed for that, but a refresh cannot: after each move, discard what the radio has queued",
                if *depth == 1 { "" } else { "s" }
            ),
            Self::Gain { change_db } => write!(
                out,
                "the gain drifts or jumps: places measured again differ by {change_db:+.1} dB. The powers allow for the \
                 lowest gain seen: turn automatic gain control off, let the radios warm up, and survey again"
            ),
            Self::Receivers => out.write_str(
                "the receivers drift apart: places measured again differ by a phase or a gain for each antenna, so the \
                 combiners will not last. Give the receivers one oscillator, or calibrate them before each measurement",
            ),
            Self::Backlash => out.write_str(
                "the slides have backlash: a place repeats only when it is reached from the same side. \
                 Set backlash_mm, or tighten the drive, and survey again",
            ),
            Self::Unsteady => out.write_str(
                "places measured again do not repeat: the room changed, an antenna slipped, or the radio returns stale \
                 buffers or drifts. Keep the room still, check the rig, and survey again",
            ),
        }
    }
}

/// Whether the estimator has found one of the same faults, which it can from many points without a repeat.
pub fn is_of_the_rig(warning: &Warning) -> bool {
    matches!(
        warning,
        Warning::Stale { .. } | Warning::GainStep { .. } | Warning::Backlash { .. } | Warning::ReceiverDrift { .. }
    )
}
