//! The record of an experiment, as JSON lines. `docs/reference/journal.md` gives the format.

#[cfg(unix)]
mod recall;
mod record;
mod replay;
mod surveys;
#[cfg(unix)]
mod writer;

#[cfg(any(test, fuzzing))]
pub use recall::earlier_step;
#[cfg(unix)]
pub use recall::recall;
pub use record::OPENING;
pub use replay::{Comparison, Replayer};
pub use surveys::{RecordedSurveys, SurveyChoice};
#[cfg(unix)]
pub use writer::{CLOSING, Journal, JournalFigures, JournalHealth};
