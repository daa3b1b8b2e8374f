//! Replies on their way to one client. Sending never waits: a client that does not read is cut off.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use message::{Body, Reply};
use tokio::io::{AsyncWrite, AsyncWriteExt, BufWriter};
use tokio::sync::{Notify, mpsc, watch};

const BACKLOG_BYTES: usize = 4 << 20;
/// However large they are, this many replies may wait.
const BACKLOG_REPLIES: usize = 4;

pub struct Outbox {
    queue: mpsc::UnboundedSender<Reply>,
    backlog: Arc<Backlog>,
    has_hung_up: watch::Sender<bool>,
}

pub struct Deliveries {
    queue: mpsc::UnboundedReceiver<Reply>,
    backlog: Arc<Backlog>,
}

#[derive(Default)]
struct Backlog {
    bytes: AtomicUsize,
    replies: AtomicUsize,
    is_cut_off: AtomicBool,
    cut_off: Notify,
}

impl Outbox {
    pub fn new() -> (Arc<Outbox>, Deliveries) {
        let (sender, receiver) = mpsc::unbounded_channel();
        let backlog = Arc::new(Backlog::default());
        (
            Arc::new(Outbox { queue: sender, backlog: backlog.clone(), has_hung_up: watch::Sender::new(false) }),
            Deliveries { queue: receiver, backlog },
        )
    }

    pub fn send(&self, reply: Reply) {
        if self.is_cut_off() {
            return;
        }
        let bytes = self.backlog.bytes.fetch_add(weight(&reply), Ordering::Relaxed);
        let replies = self.backlog.replies.fetch_add(1, Ordering::Relaxed);
        if (bytes > BACKLOG_BYTES && replies >= BACKLOG_REPLIES) || self.queue.send(reply).is_err() {
            self.backlog.is_cut_off.store(true, Ordering::Relaxed);
            self.backlog.cut_off.notify_one();
        }
    }

    /// Nothing more will be read from the client. It may still be reading.
    pub fn hang_up(&self) {
        self.has_hung_up.send_replace(true);
    }

    pub async fn hung_up(&self) {
        // The sender is a part of `self`, so it cannot be dropped meanwhile.
        let _ = self.has_hung_up.subscribe().wait_for(|has_hung_up| *has_hung_up).await;
    }

    pub fn is_cut_off(&self) -> bool {
        self.backlog.is_cut_off.load(Ordering::Relaxed)
    }
}

impl Deliveries {
    /// None once nobody holds the outbox, which is when no reply is owed any more.
    pub async fn next(&mut self) -> Option<Reply> {
        let reply = self.queue.recv().await?;
        self.backlog.bytes.fetch_sub(weight(&reply), Ordering::Relaxed);
        self.backlog.replies.fetch_sub(1, Ordering::Relaxed);
        Some(reply)
    }

    pub async fn write_to(mut self, stream: impl AsyncWrite + Unpin) {
        /// How long a client may take over one reply before it counts as gone.
        const PATIENCE: std::time::Duration = std::time::Duration::from_secs(60);
        let backlog = self.backlog.clone();
        let mut stream = BufWriter::new(stream);
        let writing = async {
            while let Some(reply) = self.next().await {
                let write = async {
                    stream.write_all(reply.to_line().as_bytes()).await?;
                    if self.queue.is_empty() { stream.flush().await } else { Ok(()) }
                };
                tokio::time::timeout(PATIENCE, write).await??;
            }
            tokio::time::timeout(PATIENCE, stream.shutdown()).await?
        };
        tokio::select! {
            _ = writing => {}
            () = backlog.cut_off.notified() => {}
        }
        backlog.is_cut_off.store(true, Ordering::Relaxed);
    }
}

/// Roughly the memory that a reply holds.
fn weight(reply: &Reply) -> usize {
    const ENTRY: usize = 256;
    ENTRY
        + match &reply.body {
            Body::Plan(placement) | Body::Settled(placement) => placement.bytes(),
            Body::Measure { users, .. } => ENTRY * users.len(),
            Body::Placed(placed) => {
                placed.users.iter().map(|user| ENTRY + user.gain_map.as_ref().map_or(0, message::GainMap::bytes)).sum()
            }
            // It may hold a whole scan.
            Body::Recalled { .. } => BACKLOG_BYTES,
            Body::Status(overview) => ENTRY * overview.slides.len(),
            Body::Homed { slides } => ENTRY * slides.len(),
            Body::Error(refusal) => refusal.message.len() + ENTRY * refusal.unserved.len(),
            _ => 0,
        }
}
