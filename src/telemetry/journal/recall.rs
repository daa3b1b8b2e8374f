//! Finds the measurements in the journal from which a survey can start.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use message::{Frame, Request, Subcarriers};
use optimizer::estimate::Measurement;

use super::record::Record;
use super::writer::newest_first;
use crate::control::Recall;

/// A survey that began from earlier measurements took few of its own, so a user's surveys are taken from the newest
/// backwards until they hold as many points as a survey needs before it believes a model.
const ENOUGH_POINTS: usize = 16;
/// Carriers this close are one.
const SAME_WAVELENGTH: f64 = 1e-3;

/// One user's measurements in one survey, or in the part of it that one file holds.
struct Sounded {
    /// The daemon's number for the survey, with the last step seen.
    last: (u64, usize),
    has_first_step: bool,
    measurements: Vec<Measurement>,
}

struct SurveyStep {
    survey: u64,
    step: usize,
    /// By index in the wanted users.
    measurements: Vec<(usize, Measurement)>,
}

/// Each user's newest measurements at this carrier and these subcarriers, oldest first. Refreshes are left out.
pub fn recall(journal: &Path, wanted: &Recall) -> io::Result<Vec<Vec<Measurement>>> {
    let mut found: Vec<VecDeque<Sounded>> = wanted.ids.iter().map(|_| VecDeque::new()).collect();
    for path in newest_first(journal)? {
        if found.iter().all(is_enough) {
            break;
        }
        for (newer, older) in found.iter_mut().zip(read(&path, wanted)?) {
            older.into_iter().rev().for_each(|survey| newer.push_front(survey));
            drop_surplus(newer);
        }
    }
    Ok(found.into_iter().map(|surveys| surveys.into_iter().flat_map(|survey| survey.measurements).collect()).collect())
}

fn read(path: &Path, wanted: &Recall) -> io::Result<Vec<VecDeque<Sounded>>> {
    let mut found: Vec<VecDeque<Sounded>> = wanted.ids.iter().map(|_| VecDeque::new()).collect();
    for line in BufReader::new(File::open(path)?).split(b'\n') {
        let Some(SurveyStep { survey, step, measurements }) = survey_step(&line?, wanted) else { continue };
        for (user, measurement) in measurements {
            let surveys = &mut found[user];
            match surveys.back_mut().filter(|open| open.last.0 == survey && open.last.1 < step) {
                Some(open) => {
                    open.last.1 = step;
                    open.measurements.push(measurement);
                }
                None => {
                    drop_surplus(surveys);
                    let measurements = vec![measurement];
                    surveys.push_back(Sounded { last: (survey, step), has_first_step: step == 0, measurements });
                }
            }
        }
    }
    Ok(found)
}

/// A line that is damaged, of another kind or of another radio has none.
fn survey_step(line: &[u8], wanted: &Recall) -> Option<SurveyStep> {
    // A night of tracking writes gigabytes of other lines, which are not worth parsing.
    let head = String::from_utf8_lossy(&line[..line.len().min(160)]);
    if !head.contains(r#""record":"measurement""#) || head.contains(r#""step":null"#) {
        return None;
    }
    let record = Record::read(serde_json::from_slice(line).ok()?).ok()?;
    let Record::Measurement { survey, step: Some(step), message, .. } = record else { return None };
    let (_, Request::Measurement(measured)) = message::parse(Frame::Message(message.to_string().into())).ok()? else {
        return None;
    };
    let is_same_carrier = (measured.fri.wavelength_m? / wanted.wavelength_m - 1.0).abs() < SAME_WAVELENGTH;
    if !is_same_carrier || !Subcarriers::are_same(&measured.subcarriers_hz, &wanted.subcarriers_hz) {
        return None;
    }
    let channels = measured.channels(wanted.subcarriers_hz.len()).ok()?;
    let users = measured.fri.users.iter().zip(&measured.readings).zip(channels);
    let measurements = users.filter_map(|((user, readings), mut channels)| {
        let index = wanted.ids.iter().position(|id| *id == user.id)?;
        Some((index, Measurement { position_m: *readings.positions_m.last()?, h: channels.pop()? }))
    });
    Some(SurveyStep { survey, step, measurements: measurements.collect() })
}

fn points<'a>(surveys: impl IntoIterator<Item = &'a Sounded>) -> usize {
    surveys.into_iter().map(|survey| survey.measurements.len()).sum()
}

fn is_enough(surveys: &VecDeque<Sounded>) -> bool {
    surveys.front().is_some_and(|oldest| oldest.has_first_step) && points(surveys) >= ENOUGH_POINTS
}

fn drop_surplus(surveys: &mut VecDeque<Sounded>) {
    let is_needless = |surveys: &VecDeque<Sounded>, count: usize| {
        surveys[count].has_first_step && points(surveys.range(count..)) >= ENOUGH_POINTS
    };
    let surplus = (0..surveys.len()).rfind(|count| is_needless(surveys, *count));
    surveys.drain(..surplus.unwrap_or(0));
}
