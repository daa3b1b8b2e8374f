//! The thread that writes the journal, and its queue.

mod file;
mod health;

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, SystemTime};

use file::JournalFile;
pub(super) use file::newest_first;
pub use health::{JournalFigures, JournalHealth};
use optimizer::channel::Paths;
use optimizer::solver::{Ports, Problem};

use super::record::{self, LineComposer};
use crate::config::Config;
use crate::control::{Event, Receipt};

const QUEUE_RECORDS: usize = 4096;
/// One record more than this is let in, so that even the largest can be written.
const QUEUE_BYTES: usize = 32 << 20;
/// How long the end of the daemon waits for what is still queued.
pub const CLOSING: Duration = Duration::from_secs(2);

struct QueuedEvent {
    time: SystemTime,
    event: Event,
    lost_before: u64,
}

/// Writes on a thread of its own, so that a slow or full disk holds up nothing else.
pub struct Journal {
    queue: SyncSender<QueuedEvent>,
    /// Since the last entry that was queued.
    lost: u64,
    health: Arc<JournalHealth>,
    /// Disconnected once the writer has ended.
    ended: Receiver<()>,
}

impl Journal {
    /// `on_receipt` hears what has become of each measurement that reaches the writer.
    pub fn spawn(
        config: &Arc<Config>,
        on_receipt: impl Fn(Receipt) + Send + 'static,
    ) -> std::io::Result<Option<Journal>> {
        let Some(settings) = config.journal.clone() else { return Ok(None) };
        let ((queue, entries), (alive, ended)) = (sync_channel(QUEUE_RECORDS), sync_channel(0));
        let health = Arc::new(JournalHealth::new(settings.path.clone()));
        let writer = Writer {
            file: JournalFile::new(settings)?,
            composer: LineComposer::new(config.clone()),
            health: health.clone(),
            on_receipt: Box::new(on_receipt),
        };
        std::thread::Builder::new().name("journal".into()).spawn(move || {
            writer.run(&entries);
            drop(alive);
        })?;
        Ok(Some(Journal { queue, lost: 0, health, ended }))
    }

    pub fn health(&self) -> Arc<JournalHealth> {
        self.health.clone()
    }

    pub fn record(&mut self, time: SystemTime, event: Event) {
        if !record::is_recorded(&event) {
            return;
        }
        let (bytes, has_room) = (weight(&event), self.health.figures().waiting_bytes < QUEUE_BYTES);
        self.health.enqueued(bytes);
        if has_room && self.queue.try_send(QueuedEvent { time, event, lost_before: self.lost }).is_ok() {
            self.lost = 0;
        } else {
            self.health.dequeued(bytes);
            self.lose(1);
        }
    }

    /// Counts events for which a queue had no room.
    pub fn lose(&mut self, events: u64) {
        if events > 0 {
            self.lost += events;
            self.health.failed(events, "it does not keep up");
        }
    }

    pub fn look_for_stall(&self) {
        self.health.look_for_stall();
    }

    pub fn close(self) {
        drop(self.queue);
        let _ = self.ended.recv_timeout(CLOSING);
        self.health.abandoned();
    }
}

/// Roughly the memory that an event keeps alive.
fn weight(event: &Event) -> usize {
    const SMALL: usize = 512;
    let channels = |problem: &Problem| -> usize {
        let users = problem.scene().users.iter().enumerate();
        let paths = |paths: &Paths| size_of_val(paths.response.gains()) + 2 * size_of_val(&paths.departures[..]);
        let ports = |ports: &Arc<Ports>| ports.channels().iter().map(|h| SMALL / 8 + size_of_val(h.as_slice())).sum();
        users.map(|(index, user)| SMALL + paths(&user.paths) + problem.ports(index).map_or(0, ports)).sum()
    };
    let meta = |meta: &message::Meta| meta.as_deref().map_or(0, str::len);
    SMALL
        + match event {
            Event::Accepted(update) => channels(&update.problem) + meta(&update.source.meta),
            Event::SurveyBegun { meta: own, .. } => meta(own),
            Event::Planned { update, placement, .. } | Event::Settled { update, placement, .. } => {
                channels(&update.problem) + meta(&update.source.meta) + placement.bytes()
            }
            Event::Measured(measured) => {
                let channels = measured.measurements.iter().map(|(_, taken)| SMALL + size_of_val(taken.h.as_slice()));
                channels.sum::<usize>() + meta(&measured.meta)
            }
            _ => 0,
        }
}

struct Writer {
    file: JournalFile,
    composer: LineComposer,
    health: Arc<JournalHealth>,
    on_receipt: Box<dyn Fn(Receipt) + Send>,
}

impl Writer {
    fn run(mut self, entries: &Receiver<QueuedEvent>) {
        self.write(SystemTime::now(), None);
        for entry in entries {
            self.composer.lose(entry.lost_before);
            self.write(entry.time, Some(&entry.event));
            self.health.dequeued(weight(&entry.event));
        }
        self.file.sync();
    }

    fn write(&mut self, time: SystemTime, event: Option<&Event>) {
        let Writer { file, composer, health, on_receipt } = self;
        let awaited = if let Some(Event::Measured(measured)) = event { measured.receipt } else { None };
        if let Some(deleted) = health.timed(|| file.close_if_gone()) {
            composer.lose(deleted);
            health.failed(deleted, "it was deleted, so a new one is begun");
            on_receipt(Receipt::Deleted);
        }
        match health.timed(|| file.append(|is_fresh| composer.lines(time, event, is_fresh))) {
            Ok(()) => {
                composer.written();
                health.succeeded();
                awaited.into_iter().for_each(|number| on_receipt(Receipt::Written(number)));
            }
            Err(fault) => {
                composer.lose(event.is_some().into());
                health.failed(event.is_some().into(), &fault.to_string());
                awaited.into_iter().for_each(|number| on_receipt(Receipt::Lost { number, cause: fault.to_string() }));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use nix::sys::stat::Mode;
    use optimizer::scenario::Scenario;

    use super::*;
    use crate::control::Update;

    #[test]
    fn behind_a_write_that_never_ends_the_queue_is_bounded_in_bytes_and_every_loss_is_counted() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("fifo");
        nix::unistd::mkfifo(&path, Mode::S_IRWXU).unwrap();
        let _never_read = std::fs::File::options().read(true).write(true).open(&path).unwrap();
        let config = Config::parse(&format!("journal.path = {path:?}"), []).unwrap();
        let mut journal = Journal::spawn(&Arc::new(config), drop).unwrap().unwrap();
        let problem = Arc::new(Scenario { paths: 1000, aoas: 1000, ..Scenario::default() }.seeded(1).into());
        let source = Default::default();
        let event = Event::Accepted(Update { number: 1, seq: None, received: Duration::ZERO, problem, source });
        (0..200).for_each(|_| journal.record(SystemTime::now(), event.clone()));
        let figures = journal.health.figures();
        assert!(figures.waiting_bytes < QUEUE_BYTES + weight(&event) && figures.lost_records > 100);
        assert_eq!(figures.waiting_records + figures.lost_records, 200);
    }
}
