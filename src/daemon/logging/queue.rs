//! Log records on their way out. A reader that stalls loses records; it must not stall the slides.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};

const RECORDS: usize = 8192;

#[derive(Clone)]
pub struct LogQueue {
    records: SyncSender<Vec<u8>>,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    waiting: AtomicU64,
    lost: AtomicU64,
}

impl LogQueue {
    /// `write` is called with each record on a thread of its own, and may take as long as it likes.
    pub fn spawn(mut write: impl FnMut(&[u8]) -> io::Result<()> + Send + 'static) -> io::Result<LogQueue> {
        let (records, queue) = sync_channel::<Vec<u8>>(RECORDS);
        let counts = Arc::new(Counts::default());
        let own = counts.clone();
        std::thread::Builder::new().name("log".into()).spawn(move || {
            for record in queue {
                if write(&record).is_err() {
                    own.lost.fetch_add(1, Ordering::Relaxed);
                } else if own.waiting.load(Ordering::Relaxed) == 1
                    && let lost @ 1.. = own.lost.swap(0, Ordering::Relaxed)
                {
                    tracing::warn!(event = "log_lost", lost, "{lost} log records were lost, as nothing read them");
                }
                own.waiting.fetch_sub(1, Ordering::Relaxed);
            }
        })?;
        Ok(LogQueue { records, counts })
    }

    pub fn push(&self, record: Vec<u8>) {
        self.counts.waiting.fetch_add(1, Ordering::Relaxed);
        if self.records.try_send(record).is_err() {
            self.counts.waiting.fetch_sub(1, Ordering::Relaxed);
            self.counts.lost.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Waits until all is written, or `patience` has run out.
    pub fn drain(&self, patience: Duration) {
        let started = Instant::now();
        while self.counts.waiting.load(Ordering::Relaxed) > 0 && started.elapsed() < patience {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}

/// The formatter writes each record in one call.
impl io::Write for LogQueue {
    fn write(&mut self, record: &[u8]) -> io::Result<usize> {
        self.push(record.to_vec());
        Ok(record.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
