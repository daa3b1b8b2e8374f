//! What the fuzz targets and the property tests check of arbitrary input.

use std::path::Path;

use message::{Frame, Framer, Fri, Reply, Request, TableOptions, Tables, written};
use optimizer::solver::{self, Problem};

use crate::config::Config;
use crate::control::cell::Cell;

fn frames(bytes: &[u8], piece: usize) -> Vec<Frame> {
    let mut framer = Framer::default();
    let mut frames: Vec<Frame> = bytes.chunks(piece).flat_map(|chunk| framer.push(chunk)).collect();
    frames.extend(framer.finish());
    frames
}

/// Panics if framing depends on packet sizes, an error is not one short line, or an accepted FRI
/// is not one that the solver can take and the journal can give back.
pub fn message(bytes: &[u8]) {
    let whole = frames(bytes, bytes.len().max(1));
    assert_eq!(whole, frames(bytes, 1 + bytes.len() % 7));
    let (mut cell, config) = (Cell::default(), Config::default());
    for frame in whole {
        let refusal = match message::parse(frame) {
            Ok((_, Request::Fri(fri))) => match cell.updated(fri, &config) {
                Ok((updated, problem)) => {
                    check(&problem, &config);
                    cell = updated;
                    continue;
                }
                Err(refusal) => refusal,
            },
            Ok((_, Request::Measurement(measured))) => match measured.channels(measured.subcarriers_hz.len()) {
                Ok(_) => continue,
                Err(refusal) => refusal,
            },
            Ok(_) => continue,
            Err(refused) => refused.refusal,
        };
        assert!((1..4000).contains(&refusal.message.len()), "{refusal}");
        assert_eq!(Reply::error(None, refusal).to_line().lines().count(), 1);
    }
}

fn check(problem: &Problem, config: &Config) {
    let scene = problem.scene();
    let _ = solver::check(problem, &config.solver);
    for user in &scene.users {
        assert!(user.region_m.min <= user.region_m.max && (user.rate_bps_hz > 0.0 || problem.goal().is_rate()));
        assert!((scene.channel(&user.paths, user.region_m.max).norm_squared() / scene.noise_w).is_finite());
    }
    if !scene.users.is_empty() {
        let recorded = message::parse(Frame::Message(written(&Fri::from(problem), None).to_string().into_bytes()));
        let Ok((_, Request::Fri(fri))) = recorded else { panic!("{recorded:?}") };
        let restored = Cell::default().updated(fri, config).map(|(_, problem)| problem.scene().users.len());
        assert_eq!(restored, Ok(scene.users.len()));
    }
}

/// Reads files that are parted by form feeds, each with its name as its first line. Panics if an error is not
/// one short line, or if the users are not those of the readings.
pub fn tables(bytes: &[u8]) {
    let mut tables = Tables::new(TableOptions::default());
    let text = message::text::decode(bytes);
    let files = text.split('\u{c}').filter_map(|file| file.split_once('\n'));
    let mut outcomes: Vec<_> = files.map(|(name, text)| tables.read(Path::new(name), text)).collect();
    // The command stops at the first error.
    if outcomes.iter().all(Result::is_ok) {
        outcomes.push(tables.sweeps());
    }
    for outcome in outcomes {
        match outcome {
            Ok(Some((measured, _))) => assert_eq!(measured.fri.users.len(), measured.readings.len()),
            Ok(None) => {}
            Err(refusal) => assert!(refusal.message.len() < 8000 && !refusal.message.contains('\n'), "{refusal}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::{Index, select};
    use proptest::test_runner::{Config as Runs, RngSeed};

    use super::message;
    use crate::samples::{clean, read_in_pieces};

    proptest! {
        #![proptest_config(Runs { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 500, ..Runs::default() })]

        #[test]
        fn damage_never_panics_and_packet_sizes_never_matter(
            edits in prop::collection::vec((any::<Index>(), select(&b"{}[]\",:\\\n 0e-N\xff"[..])), 0..6),
            piece in 1..40usize,
        ) {
            let mut bytes = format!("{}\n{:#}{}", clean(), clean(), clean()).into_bytes();
            for (at, byte) in edits {
                *at.get_mut(&mut bytes) = byte;
            }
            prop_assert_eq!(read_in_pieces(&bytes, piece), read_in_pieces(&bytes, bytes.len()));
            message(&bytes);
        }
    }
}
