//! Picks a survey's measurements out of a journal.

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
    /// The daemon's number for the last of them, and its last step.
    last: Option<(u64, usize)>,
    /// The `measurement` messages of those chosen.
    pub messages: Vec<Value>,
    /// Their steps that are in another file, or were lost.
    pub missing_steps: usize,
}

impl RecordedSurveys {
    pub fn new(choice: SurveyChoice) -> Self {
        RecordedSurveys { choice, count: 0, last: None, messages: Vec::new(), missing_steps: 0 }
    }

    /// Refreshes are left out: they follow a channel that has drifted since the survey.
    pub fn take(&mut self, line: Value) -> anyhow::Result<()> {
        let Record::Measurement { survey, step: Some(step), message, .. } = Record::read(line)? else { return Ok(()) };
        let before = self.last.replace((survey, step)).filter(|last| last.0 == survey && last.1 < step);
        if before.is_none() {
            self.count += 1;
            if self.choice == SurveyChoice::Last {
                (self.messages, self.missing_steps) = (Vec::new(), 0);
            }
        }
        if !matches!(self.choice, SurveyChoice::Number(number) if number != self.count) {
            let skipped = step - before.map_or(0, |(_, before)| before + 1);
            self.missing_steps = self.missing_steps.saturating_add(skipped);
            self.messages.push(message);
        }
        Ok(())
    }
}
