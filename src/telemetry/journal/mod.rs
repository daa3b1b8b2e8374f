//! The record of an experiment, as JSON lines. `docs/journal.md` gives the format.

mod file;
mod record;
mod replay;

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::JoinHandle;
use std::time::{Instant, SystemTime};

use tracing::{error, info};

pub use replay::{Comparison, Replayer};

use crate::config::Config;
use crate::control::Event;
use crate::telemetry::Throttle;
use file::JournalFile;
use record::Narrator;

const QUEUE: usize = 4096;

struct Entry {
    time: SystemTime,
    event: Event,
    lost_before: u64,
}

/// Writes on a thread of its own, so that a slow or full disk holds up nothing else.
pub struct Journal {
    queue: SyncSender<Entry>,
    lost: u64,
    writer: JoinHandle<()>,
}

impl Journal {
    pub fn spawn(config: &Arc<Config>) -> std::io::Result<Option<Journal>> {
        let Some(settings) = config.journal.clone() else { return Ok(None) };
        let (queue, entries) = sync_channel(QUEUE);
        let writer = Writer {
            file: JournalFile::new(settings)?,
            narrator: Narrator::new(config.clone()),
            is_failing: false,
            throttle: Throttle::default(),
        };
        let writer = std::thread::Builder::new().name("journal".into()).spawn(move || writer.run(&entries))?;
        Ok(Some(Journal { queue, lost: 0, writer }))
    }

    /// `lost_before` counts the events that never got this far.
    pub fn record(&mut self, time: SystemTime, event: Event, lost_before: u64) {
        let lost_before = self.lost + lost_before;
        self.lost = if self.queue.try_send(Entry { time, event, lost_before }).is_ok() { 0 } else { lost_before + 1 };
    }

    pub fn close(self) {
        drop(self.queue);
        let _ = self.writer.join();
    }
}

struct Writer {
    file: JournalFile,
    narrator: Narrator,
    is_failing: bool,
    throttle: Throttle,
}

impl Writer {
    fn run(mut self, entries: &Receiver<Entry>) {
        self.write(SystemTime::now(), None);
        for entry in entries {
            self.narrator.lose(entry.lost_before);
            self.write(entry.time, Some(&entry.event));
        }
        self.file.sync();
    }

    fn write(&mut self, time: SystemTime, event: Option<&Event>) {
        let written = self.file.append(|is_fresh| self.narrator.lines(time, event, is_fresh));
        let path = self.file.path().display();
        match written {
            Ok(()) => {
                self.narrator.written();
                if std::mem::take(&mut self.is_failing) && self.throttle.admit(Instant::now(), "resumed").is_some() {
                    info!(event = "journal_resumed", %path, "the journal is being written again");
                }
            }
            Err(fault) => {
                self.narrator.lose(event.is_some().into());
                self.is_failing = true;
                if let Some(suppressed) = self.throttle.admit(Instant::now(), "failed") {
                    error!(
                        event = "journal_failed",
                        %path, suppressed,
                        "cannot write the journal ({fault}): free some space or mend journal.path. The slides go on"
                    );
                }
            }
        }
    }
}
