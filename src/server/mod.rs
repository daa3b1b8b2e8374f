//! The control port: lets clients in, and turns their bytes into requests.

mod access;
mod allowance;
mod connection;
pub mod http;
mod inbox;
mod outbox;

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, Semaphore};

pub use access::{Gate, read_token, tls_provider};
pub use inbox::{Inbound, Inbox, StopSignal};
pub use outbox::Outbox;

use crate::config::Limits;
use crate::telemetry::Observer;
use allowance::BufferBudget;

/// How many connections may wait that have not authenticated, or are over `limits.connections`.
/// Past this the oldest is closed, so that nobody can be locked out of `auth` or `stop`.
const LOBBY: usize = 64;

pub struct Server {
    gate: Gate,
    limits: Limits,
    inbox: Inbox,
    observer: Observer,
    seats: Semaphore,
    buffers: BufferBudget,
    /// Large messages are parsed one at a time, which bounds the memory that it takes.
    large_parse: Semaphore,
}

impl Server {
    pub fn new(gate: Gate, limits: Limits, inbox: Inbox, observer: Observer) -> Self {
        let seats = Semaphore::new(limits.connections);
        Server {
            gate,
            limits,
            inbox,
            observer,
            seats,
            buffers: BufferBudget::default(),
            large_parse: Semaphore::new(1),
        }
    }

    pub async fn serve(self, listener: TcpListener) {
        let server = Arc::new(self);
        let mut lobby: VecDeque<Weak<Notify>> = VecDeque::new();
        loop {
            let stream = accept(&listener).await;
            lobby.retain(|waiting| waiting.strong_count() > 0);
            if lobby.len() >= LOBBY
                && let Some(oldest) = lobby.pop_front().and_then(|oldest| oldest.upgrade())
            {
                oldest.notify_one();
            }
            let eviction = Arc::new(Notify::new());
            // A burst of connections must not evict those that only wait for their task to run.
            if server.gate.needs_token() || server.seats.available_permits() == 0 {
                lobby.push_back(Arc::downgrade(&eviction));
            }
            tokio::spawn(connection::serve(server.clone(), stream, eviction));
            tokio::task::yield_now().await;
        }
    }
}

pub async fn accept(listener: &TcpListener) -> TcpStream {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                // The connection works without these two options, so a failure is ignored.
                let _ = stream.set_nodelay(true);
                let _ =
                    SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(60)));
                return stream;
            }
            // Out of descriptors, most likely. Trying again at once would only spin.
            Err(_) => tokio::time::sleep(Duration::from_millis(50)).await,
        }
    }
}
