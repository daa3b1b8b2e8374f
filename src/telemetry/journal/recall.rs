//! Finds the measurements in the journal from which a survey can start, or a scan go on.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use message::{Frame, Request, Subcarriers, is_same_carrier};
use optimizer::estimate::{ENOUGH_POINTS, Measurement};

use super::record::Record;
use super::writer::newest_first;
use crate::control::{EarlierStep, Recall};

/// The newest steps with these users, readings and frequencies, oldest first. Refreshes are left out.
///
/// A scan gets its own, back to its first. A survey that began from earlier measurements took few of its own. So it gets
/// each user's whole surveys, until they hold as many points as it needs before it believes a model.
pub fn recall(journal: &Path, wanted: &Recall) -> io::Result<Vec<EarlierStep>> {
    let (mut found, mut points) = (Vec::<EarlierStep>::new(), vec![0; wanted.ids.len()]);
    let mut is_open = vec![true; wanted.ids.len()];
    'files: for path in newest_first(journal)? {
        for mut earlier in read(&path, wanted)?.into_iter().rev() {
            // A scan's steps rise through every interruption, so this one is of an older scan.
            if wanted.scan.is_some() && found.last().is_some_and(|newer| newer.step <= earlier.step) {
                break 'files;
            }
            earlier.measurements.retain(|(user, _)| is_open[*user]);
            for &(user, _) in &earlier.measurements {
                points[user] += 1;
                is_open[user] = earlier.step > 0 || (wanted.scan.is_none() && points[user] < ENOUGH_POINTS);
            }
            found.extend(Some(earlier).filter(|earlier| !earlier.measurements.is_empty()));
            if !is_open.contains(&true) {
                break 'files;
            }
        }
    }
    found.reverse();
    Ok(found)
}

fn read(path: &Path, wanted: &Recall) -> io::Result<Vec<EarlierStep>> {
    let lines = BufReader::new(File::open(path)?).split(b'\n');
    lines.filter_map(|line| line.map(|line| earlier_step(&line, wanted)).transpose()).collect()
}

/// A line that is damaged, of another kind, of another radio or of another scan has none.
pub fn earlier_step(line: &[u8], wanted: &Recall) -> Option<EarlierStep> {
    // A night of tracking writes gigabytes of other lines, which are not worth parsing.
    let head = String::from_utf8_lossy(&line[..line.len().min(160)]);
    if !head.contains(r#""record":"measurement""#) || head.contains(r#""step":null"#) {
        return None;
    }
    let record = Record::read(serde_json::from_slice(line).ok()?).ok()?;
    let Record::Measurement { step: Some(step), scan, point, message, .. } = record else { return None };
    if wanted.scan.is_some() && scan != wanted.scan {
        return None;
    }
    let (_, Request::Measurement(measured)) = message::parse(Frame::Message(message.to_string().into())).ok()? else {
        return None;
    };
    let is_same_radio = is_same_carrier(measured.fri.wavelength_m?, wanted.wavelength_m)
        && Subcarriers::are_same(&measured.subcarriers_hz, &wanted.subcarriers_hz)
        && measured.reads == wanted.reads;
    // Where the array moved, a channel says nothing of the user's own position.
    if !is_same_radio || measured.fri.bs.array.is_some() {
        return None;
    }
    let channels = measured.channels(wanted.subcarriers_hz.len()).ok()?;
    let users = measured.fri.users.iter().zip(&measured.readings).zip(channels);
    let measurements = users.filter_map(|((user, readings), mut channels)| {
        let index = wanted.ids.iter().position(|id| *id == user.id)?;
        Some((index, Measurement { position_m: *readings.positions_m.last()?, h: channels.pop()? }))
    });
    Some(EarlierStep { step, point, measurements: measurements.collect() })
}
