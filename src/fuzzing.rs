//! What the fuzz targets and the property tests check of arbitrary input.

use std::path::Path;

use message::{Frame, Framer, Fri, Reply, Request, TableOptions, Tables, written};
use optimizer::estimate::Reads;
use optimizer::solver::{self, Problem};

use crate::cli::estimate::binary;
use crate::config::Config;
use crate::control::Recall;
use crate::control::cell::Cell;
use crate::telemetry::journal::{RecordedSurveys, SurveyChoice, earlier_step};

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
        assert!(user.region_m.min <= user.region_m.max && user.rate_bps_hz >= 0.0);
        // Under a rate goal, 0 means no floor.
        assert!(user.rate_bps_hz > 0.0 || problem.goal().is_rate());
        assert!((scene.channel(&user.paths, user.region_m.max).norm_squared() / scene.noise_w).is_finite());
    }
    if !scene.users.is_empty() {
        let recorded = message::parse(Frame::Message(written(&Fri::from(problem), None).to_string().into_bytes()));
        let Ok((_, Request::Fri(fri))) = recorded else { panic!("{recorded:?}") };
        let restored = Cell::default().updated(fri, config).map(|(_, problem)| problem.scene().users.len());
        assert_eq!(restored, Ok(scene.users.len()));
    }
}

/// Reads files that are parted by form feeds, each with its name as its first line. A part of one line is a pattern for
/// the names, or an S-parameter. Panics if an error is not one short line, or if the users are not those of the readings.
pub fn tables(bytes: &[u8]) {
    let text = message::text::decode(bytes);
    let flags = || text.split('\u{c}').filter(|part| !part.contains('\n'));
    let mut tables = Tables::new(TableOptions {
        names: flags().find_map(|flag| flag.parse().ok()),
        parameters: flags().filter_map(|flag| flag.parse().ok()).collect(),
        ..TableOptions::default()
    });
    assert!(binary::described(bytes).is_none_or(|description| !description.contains('\n')));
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

/// Reads a journal as `movant estimate` does, and as a survey that recalls it. Panics if a step is made up, or is given
/// to a user that was not asked for.
pub fn journal(bytes: &[u8]) {
    let (ids, mut surveys) = (vec!["ue1".to_owned(), "ue2".to_owned()], RecordedSurveys::new(SurveyChoice::Last));
    let wanted =
        Recall { survey: 1, ids, wavelength_m: 0.01, subcarriers_hz: Vec::new(), reads: Reads::Channel, scan: None };
    let lines = bytes.split(|byte| *byte == b'\n');
    for line in lines.clone() {
        for (user, measurement) in earlier_step(line, &wanted).into_iter().flat_map(|step| step.measurements) {
            assert!(user < wanted.ids.len() && measurement.position_m.iter().all(|at_m| at_m.is_finite()));
            assert!(measurement.h.ncols() == 1 && measurement.h.iter().all(|gain| gain.is_finite()));
        }
        let _ = serde_json::from_slice(line).map(|record| surveys.take(record));
    }
    assert!(surveys.steps().messages.len() <= lines.count());
}

/// Panics if a configuration is accepted in which a slide has no true travel, or which cannot be reloaded as it is.
pub fn configuration(bytes: &[u8]) {
    match Config::parse(&message::text::decode(bytes), []) {
        Ok(config) => {
            for travel_m in (0..config.slides.len()).map(|slide| config.travel_m(slide)) {
                assert!(travel_m.min <= travel_m.max && (travel_m.max - travel_m.min).sum().is_finite());
            }
            assert_eq!(config.reloaded(config.clone()).map(|reloaded| reloaded.slides.len()), Ok(config.slides.len()));
        }
        Err(error) => assert!(!error.is_empty()),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::{Index, select};
    use proptest::test_runner::{Config as Runs, RngSeed};

    use super::{configuration, journal, message};
    use crate::samples::{clean, read_in_pieces};

    const JOURNAL: &str = r#"{"version":1,"time_s":1.5,"record":"measurement","survey":1,"seq":1,"step":0,"scan":"a","point":0,"message":{"type":"measurement","wavelength_m":0.01,"users":[{"id":"ue2","positions_m":[[0,0,0]],"h":[[[1e-5,-5e-5],[6e-5,1e-4]]]}]}}"#;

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

        #[test]
        fn damaged_journals_and_configurations_never_panic(
            edits in prop::collection::vec((any::<Index>(), select(&b"{}[]\",:=\n 019e-.\xff"[..])), 0..4),
        ) {
            let damaged = |sound: &str| {
                let mut bytes = sound.as_bytes().to_vec();
                edits.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
                bytes
            };
            journal(&damaged(JOURNAL));
            configuration(&damaged(include_str!("../config/generic.toml")));
        }
    }
}
