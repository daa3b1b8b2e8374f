//! Carries events to the log, the metrics, the page and the journal, none of which may hold up control.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::{Duration, Instant, SystemTime};

use message::Code;

use super::journal::{CLOSING, Journal};
use super::{Dashboard, log};
use crate::control::Event;

const QUEUE: usize = 4096;
/// How often a journal that gets no events is checked for a write that does not end.
const IDLE: Duration = Duration::from_secs(1);

enum ObserverInput {
    Event(SystemTime, Event),
    /// Answered once all before it is written.
    Flush(SyncSender<()>),
}

#[derive(Clone)]
pub struct Observer {
    queue: SyncSender<ObserverInput>,
    refusals_queued: Arc<AtomicU64>,
    lost: Arc<AtomicU64>,
}

impl Observer {
    pub fn spawn(dashboard: Arc<Dashboard>, journal: Option<Journal>) -> std::io::Result<Observer> {
        let (queue, inputs) = sync_channel(QUEUE);
        let observer = Observer { queue, refusals_queued: Arc::default(), lost: Arc::default() };
        journal.iter().for_each(|journal| dashboard.watch_journal(journal.health()));
        let own = observer.clone();
        std::thread::Builder::new().name("observer".into()).spawn(move || own.watch(&inputs, &dashboard, journal))?;
        Ok(observer)
    }

    pub fn tell(&self, event: Event) {
        // A flood of bad messages must leave room for the events that make up the record.
        if is_noise(&event) && self.refusals_queued.fetch_add(1, Ordering::Relaxed) >= QUEUE as u64 / 4 {
            self.refusals_queued.fetch_sub(1, Ordering::Relaxed);
        } else if let Err(std::sync::mpsc::TrySendError::Full(ObserverInput::Event(_, event))) =
            self.queue.try_send(ObserverInput::Event(SystemTime::now(), event))
        {
            self.refusals_queued.fetch_sub(is_noise(&event).into(), Ordering::Relaxed);
            self.lost.fetch_add((!is_noise(&event)).into(), Ordering::Relaxed);
        }
    }

    pub fn flush(&self) {
        let (done, flushed) = sync_channel(1);
        if self.queue.try_send(ObserverInput::Flush(done)).is_ok() {
            let _ = flushed.recv_timeout(CLOSING + IDLE);
        }
    }

    fn watch(&self, inputs: &Receiver<ObserverInput>, dashboard: &Dashboard, mut journal: Option<Journal>) {
        let mut log = log::EventLog::default();
        loop {
            let input = inputs.recv_timeout(IDLE);
            if let Some(journal) = &mut journal {
                journal.lose(self.lost.swap(0, Ordering::Relaxed));
                journal.look_for_stall();
            }
            match input {
                Ok(ObserverInput::Event(time, event)) => {
                    let is_noise = is_noise(&event);
                    self.refusals_queued.fetch_sub(is_noise.into(), Ordering::Relaxed);
                    dashboard.record(time, &event);
                    log.write(Instant::now(), &event);
                    if let Some(journal) = journal.as_mut().filter(|_| !is_noise) {
                        journal.record(time, event);
                    }
                }
                Ok(ObserverInput::Flush(done)) => {
                    journal.take().into_iter().for_each(Journal::close);
                    let _ = done.send(());
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }
}

/// A message that was turned away, and so is no part of the experiment.
fn is_noise(event: &Event) -> bool {
    matches!(event, Event::Refused { refusal, .. }
        if matches!(refusal.code, Code::Invalid | Code::TooLarge | Code::Unauthorized | Code::Busy))
}
