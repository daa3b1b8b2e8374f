//! Picks a survey's measurements out of a journal.

use std::collections::{BTreeMap, HashMap};
use std::str::FromStr;

use serde_json::Value;

use super::record::Record;

/// Surveys count from 1 in the order of the files, since the daemon's own numbers start again with it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SurveyChoice {
    Last,
    All,
    Number(u64),
}

impl FromStr for SurveyChoice {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_lowercase().as_str() {
            "last" => Ok(SurveyChoice::Last),
            "all" => Ok(SurveyChoice::All),
            number => number.parse().map(SurveyChoice::Number).map_err(|_| "use last, all, or a number from 1"),
        }
    }
}

pub struct RecordedSurveys {
    choice: SurveyChoice,
    /// How many have been seen.
    pub count: u64,
    /// The daemon's number for the newest survey, and how far that has come.
    survey: Option<(u64, Reached)>,
    /// By their names. A scan may be taken up again after other surveys, and after a restart.
    scans: HashMap<String, Reached>,
    /// By their numbers: those that are chosen, or may yet be the last.
    chosen: BTreeMap<u64, Steps>,
    /// The number of the one that has the newest step.
    newest: u64,
}

#[derive(Clone, Copy)]
struct Reached {
    number: u64,
    step: usize,
}

#[derive(Default)]
pub struct Steps {
    /// Each one's `measurement`.
    pub messages: Vec<Value>,
    /// How many are in another file, or were lost.
    pub missing: usize,
}

impl RecordedSurveys {
    pub fn new(choice: SurveyChoice) -> Self {
        RecordedSurveys { choice, count: 0, survey: None, scans: HashMap::new(), chosen: BTreeMap::new(), newest: 0 }
    }

    /// Refreshes are left out: they follow a channel that has drifted since the survey.
    pub fn take(&mut self, line: Value) -> anyhow::Result<()> {
        let Record::Measurement { survey, step: Some(step), scan, message, .. } = Record::read(line)? else {
            return Ok(());
        };
        let before = match &scan {
            Some(scan) => self.scans.get(scan).copied(),
            None => self.survey.filter(|(own, _)| *own == survey).map(|(_, reached)| reached),
        };
        let before = before.filter(|before| before.step < step);
        self.count += u64::from(before.is_none());
        let number = before.map_or(self.count, |before| before.number);
        match scan {
            Some(scan) => _ = self.scans.insert(scan, Reached { number, step }),
            None => self.survey = Some((survey, Reached { number, step })),
        }
        if std::mem::replace(&mut self.newest, number) != number && self.choice == SurveyChoice::Last {
            self.chosen.retain(|own, _| self.scans.values().any(|scan| scan.number == *own));
        }
        if !matches!(self.choice, SurveyChoice::Number(wanted) if wanted != number) {
            let steps = self.chosen.entry(number).or_default();
            steps.missing = steps.missing.saturating_add(step - before.map_or(0, |before| before.step + 1));
            steps.messages.push(message);
        }
        Ok(())
    }

    /// Those of the surveys that were chosen, in order.
    pub fn steps(self) -> Steps {
        let is_chosen = |number: u64| self.choice != SurveyChoice::Last || number == self.newest;
        let mut all = Steps::default();
        for (_, mut own) in self.chosen.into_iter().filter(|(number, _)| is_chosen(*number)) {
            all.messages.append(&mut own.messages);
            all.missing = all.missing.saturating_add(own.missing);
        }
        all
    }
}
