//! Log records in journald's native protocol, so that each field can be searched.
//!
//! The `tracing-journald` crate sends from the thread that logs, which a stalled journald would hold up.

use std::fmt;
use std::io;
use std::os::unix::net::UnixDatagram;
use std::path::Path;

use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Context;

use super::queue::LogQueue;

pub const SOCKET: &str = "/run/systemd/journal/socket";

pub struct Journald {
    pub queue: LogQueue,
}

impl Journald {
    /// Fails unless journald listens on `path` now. Each record is addressed afresh, so journald may restart.
    pub fn connect(path: &Path) -> io::Result<Journald> {
        UnixDatagram::unbound()?.connect(path)?;
        let (socket, path) = (UnixDatagram::unbound()?, path.to_owned());
        Ok(Journald { queue: LogQueue::spawn(move |record| socket.send_to(record, &path).map(drop))? })
    }
}

impl<S: Subscriber> Layer<S> for Journald {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let (about, mut datagram) = (event.metadata(), Datagram::default());
        let priority = match *about.level() {
            Level::ERROR => "3",
            Level::WARN => "4",
            Level::INFO => "5",
            Level::DEBUG => "6",
            Level::TRACE => "7",
        };
        datagram.put("PRIORITY", priority);
        datagram.put("SYSLOG_IDENTIFIER", "movant");
        datagram.put("TARGET", about.target());
        datagram.put("CODE_FILE", about.file().unwrap_or_default());
        datagram.put("CODE_LINE", &about.line().unwrap_or_default().to_string());
        event.record(&mut datagram);
        self.queue.push(datagram.0);
    }
}

#[derive(Default)]
struct Datagram(Vec<u8>);

impl Datagram {
    /// The value's length comes before it, so that a line end in a user's text cannot begin another field.
    fn put(&mut self, name: &str, value: &str) {
        let (name, length) = (name.to_ascii_uppercase(), (value.len() as u64).to_le_bytes());
        self.0.extend([name.as_bytes(), b"\n", &length, value.as_bytes(), b"\n"].concat());
    }
}

impl Visit for Datagram {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.put(field.name(), value);
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.put(field.name(), &format!("{value:?}"));
    }
}

#[cfg(test)]
mod tests {
    use tracing_subscriber::prelude::*;

    use super::*;

    #[test]
    fn a_journald_that_reads_nothing_holds_up_nobody_and_later_gets_whole_fields() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("socket");
        assert!(Journald::connect(&path).is_err());
        let stalled = UnixDatagram::bind(&path).unwrap();
        // Far more than the socket and the queue hold, so a logger that waited would hang here.
        tracing::subscriber::with_default(
            tracing_subscriber::registry().with(Journald::connect(&path).unwrap()),
            || {
                (0..20_000).for_each(|seq| tracing::warn!(seq, user = "a\nb", "it is {seq}"));
            },
        );
        let mut first = [0; 1024];
        let length = stalled.recv(&mut first).unwrap();
        let first = String::from_utf8_lossy(&first[..length]);
        assert!(first.starts_with("PRIORITY\n\x01\0\0\0\0\0\0\x004\n"), "{first:?}");
        let fields = "MESSAGE\n\x07\0\0\0\0\0\0\0it is 0\nSEQ\n\x01\0\0\0\0\0\0\x000\nUSER\n\x03\0\0\0\0\0\0\0a\nb\n";
        assert!(first.ends_with(fields), "{first:?}");
    }
}
