//! The queue of requests to the control loop, and the way past it for a `stop`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use message::{Request, Seq};
use tokio::sync::{Notify, mpsc};

use super::Outbox;

pub struct Inbound {
    pub client: Arc<Outbox>,
    pub seq: Seq,
    pub request: Request,
    _stop: Option<QueuedStop>,
}

#[derive(Clone)]
pub struct Inbox {
    queue: mpsc::Sender<Inbound>,
    stop: Arc<StopSignal>,
}

/// Raised for as long as a `stop` is in the queue.
#[derive(Default)]
pub struct StopSignal {
    queued: AtomicUsize,
    raised: Notify,
}

struct QueuedStop(Arc<StopSignal>);

impl Inbox {
    pub fn new() -> (Inbox, mpsc::Receiver<Inbound>, Arc<StopSignal>) {
        let (queue, requests) = mpsc::channel(32);
        let stop = Arc::new(StopSignal::default());
        (Inbox { queue, stop: stop.clone() }, requests, stop)
    }

    /// False if the control loop has ended.
    pub async fn send(&self, client: Arc<Outbox>, seq: Seq, request: Request) -> bool {
        let stop = (request == Request::Stop).then(|| {
            self.stop.queued.fetch_add(1, Ordering::SeqCst);
            self.stop.raised.notify_one();
            QueuedStop(self.stop.clone())
        });
        self.queue.send(Inbound { client, seq, request, _stop: stop }).await.is_ok()
    }
}

impl StopSignal {
    pub fn is_raised(&self) -> bool {
        self.queued.load(Ordering::SeqCst) > 0
    }

    pub async fn raised(&self) {
        loop {
            self.raised.notified().await;
            if self.is_raised() {
                return;
            }
        }
    }
}

impl Drop for QueuedStop {
    fn drop(&mut self) {
        self.0.queued.fetch_sub(1, Ordering::SeqCst);
    }
}
