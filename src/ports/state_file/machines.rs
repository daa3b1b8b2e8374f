//! Which of the state file's entries is about which configured slide.
//!
//! An entry belongs to a machine: its identity if it has one, and else its port and its motors. The
//! user's name counts only when nothing else finds the machine, as after a port has been renamed.

use firmware_protocol::Equipment;

use super::format::{Contents, Entry};
use crate::config::slide::{SlideConfig, ports};

/// The ways to tell that a saved entry is about a configured slide, the surest first.
const MATCHES: [fn(&Entry, &Entry) -> bool; 4] = [
    |saved, slide| saved.identity.is_some() && saved.identity == slide.identity && saved.motors == slide.motors,
    |saved, slide| saved.motors == slide.motors && is_on_same_port(saved, slide),
    // Version 1 tells the slides of a chain apart only by their users.
    |saved, slide| {
        let has_whole_port = slide.motors.as_ref().is_some_and(Vec::is_empty);
        saved.motors.is_none() && (has_whole_port || saved.user == slide.user) && is_on_same_port(saved, slide)
    },
    |saved, slide| saved.user == slide.user && !identities_differ(saved, slide),
];

/// An entry for each slide, with nothing remembered.
pub fn blank_entries(configs: &[SlideConfig]) -> Vec<Entry> {
    let entry = |config: &SlideConfig| Entry {
        user: config.user.clone(),
        port: config.port.clone(),
        motors: Some(motors(config)),
        identity: config.identity.as_ref().map(ToString::to_string),
        record: None,
    };
    configs.iter().map(entry).collect()
}

fn motors(config: &SlideConfig) -> Vec<[u8; 2]> {
    let mut motors = Vec::new();
    for port in ports(std::slice::from_ref(config)).unwrap_or_default() {
        if let Equipment::Zaber(chain) = port.equipment {
            motors.extend(chain.iter().flat_map(|slide| slide.axes).flatten().map(|motor| [motor.device, motor.axis]));
        }
    }
    motors.sort_unstable();
    motors
}

/// `saved` rearranged to begin with an entry for each of `slides`. What is remembered of other machines follows.
pub fn arrange(saved: Contents, slides: &[Entry]) -> Contents {
    let mut sources: Vec<Option<usize>> = vec![None; slides.len()];
    let mut is_claimed = vec![false; saved.slides.len()];
    for is_match in MATCHES {
        for (slide, source) in slides.iter().zip(&mut sources).filter(|(_, source)| source.is_none()) {
            *source = (0..is_claimed.len()).find(|&at| !is_claimed[at] && is_match(&saved.slides[at], slide));
            source.inspect(|&at| is_claimed[at] = true);
        }
    }
    // Motors may have been grouped anew, so a fault goes to every slide that may have one of its motors.
    let may_share_motor = |at: usize, slide: &Entry| match (&saved.slides[at].motors, &slide.motors) {
        (Some(old), Some(new)) => old.is_empty() || new.is_empty() || old.iter().any(|motor| new.contains(motor)),
        _ => !is_claimed[at],
    };
    let is_about = |at: usize, slide: &Entry| may_share_motor(at, slide) && is_on_same_port(&saved.slides[at], slide);
    let own_entries = slides.iter().zip(&sources).map(|(slide, &source)| {
        let fault = (0..is_claimed.len()).find(|&at| saved.slides[at].is_fault() && is_about(at, slide));
        Entry { record: fault.or(source).and_then(|at| saved.slides[at].record.clone()), ..slide.clone() }
    });
    // A fault that was passed on by name alone may be that of a machine which will be back.
    let is_kept = |&at: &usize| {
        let entry = &saved.slides[at];
        let has_moved = |slide: &Entry| entry.identity.is_some() && slide.identity == entry.identity;
        let is_present = |slide: &Entry| {
            has_moved(slide) || is_about(at, slide) || (entry.motors.is_none() && is_on_same_port(entry, slide))
        };
        entry.record.is_some() && (entry.is_fault() || !is_claimed[at]) && !slides.iter().any(is_present)
    };
    let others = (0..is_claimed.len()).filter(is_kept).map(|at| saved.slides[at].clone());
    Contents { stopped: saved.stopped, slides: own_entries.chain(others).collect() }
}

fn identities_differ(saved: &Entry, slide: &Entry) -> bool {
    saved.identity.is_some() && slide.identity.is_some() && saved.identity != slide.identity
}

/// Whether both name one port, by whatever links, and nothing says that another machine is on it now.
fn is_on_same_port(saved: &Entry, slide: &Entry) -> bool {
    let device =
        |entry: &Entry| SlideConfig::new("", &entry.port).address().ok().map(|address| address.canonical_name());
    !identities_differ(saved, slide) && (saved.port == slide.port || device(saved) == device(slide))
}
