//! An open serial port or TCP connection, and why one cannot be had.

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use super::telnet::Telnet;
use crate::config::slide::Address;

const CONNECT: Duration = Duration::from_secs(3);
/// What ser2net says before it hangs up on a second client.
const IN_USE: &[u8] = b"already in use";

/// Why there is no link, with what to do about it.
#[derive(Debug)]
pub(super) struct Failure {
    pub busy: bool,
    pub advice: String,
}

impl Failure {
    fn busy(port: &str) -> Self {
        Failure {
            busy: true,
            advice: format!(
                "another program holds {port}; close it (a G-code sender, a terminal, ModemManager or a second movant)"
            ),
        }
    }

    fn absent(advice: String) -> Self {
        Failure { busy: false, advice }
    }
}

pub(super) enum Link {
    Serial(SerialStream),
    Tcp { stream: TcpStream, telnet: Telnet, told_in_use: bool },
}

impl Link {
    pub async fn open(address: Address) -> Result<Link, Failure> {
        match address {
            Address::Serial { path, baud } => {
                let opening = tokio::task::spawn_blocking(move || open_serial(&path, baud));
                opening.await.map_err(|error| Failure::absent(error.to_string()))?.map(Link::Serial)
            }
            Address::Tcp(host) => {
                let connected = tokio::time::timeout(CONNECT, TcpStream::connect(&host)).await;
                let stream = connected.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into()));
                let stream = stream.and_then(|stream| stream.set_nodelay(true).map(|()| stream)).map_err(|error| {
                    Failure::absent(format!(
                        "cannot connect to {host} ({error}); check the controller's power, the network and `port`"
                    ))
                })?;
                Ok(Link::Tcp { stream, telnet: Telnet::default(), told_in_use: false })
            }
        }
    }

    /// Closes the port. `discard` drops what has not been sent, which would be stale on arrival.
    pub async fn close(self, discard: bool) {
        match self {
            // Closing a serial port waits for its output to drain.
            Link::Serial(port) => {
                let closing = tokio::task::spawn_blocking(move || discard.then(|| port.clear(ClearBuffer::Output)));
                let _ = closing.await;
            }
            Link::Tcp { stream, .. } => drop(discard.then(|| stream.set_zero_linger())),
        }
    }

    /// Why a link that was open has failed.
    pub fn failure(&self, address: &Address) -> Failure {
        match (self, address) {
            (Link::Tcp { told_in_use: true, .. }, Address::Tcp(host)) => Failure::busy(host),
            (_, Address::Tcp(host)) => Failure::absent(format!(
                "the connection to {host} was lost; check the controller's power and the network"
            )),
            (_, Address::Serial { path, .. }) => {
                Failure::absent(format!("{path} has gone; check its cable and its hub"))
            }
        }
    }

    /// Reads the controller's bytes. What the link itself has to answer is added to `output`.
    pub fn poll_read(
        &mut self,
        context: &mut Context,
        buffer: &mut [u8],
        output: &mut Vec<u8>,
    ) -> Poll<io::Result<usize>> {
        let mut buffer = ReadBuf::new(buffer);
        ready!(match self {
            Link::Serial(port) => Pin::new(port).poll_read(context, &mut buffer),
            Link::Tcp { stream, .. } => Pin::new(stream).poll_read(context, &mut buffer),
        })?;
        Poll::Ready(match (self, buffer.filled_mut()) {
            // An unplugged port reads as empty for ever.
            (_, []) => Err(ErrorKind::UnexpectedEof.into()),
            (Link::Serial(_), bytes) => Ok(bytes.len()),
            (Link::Tcp { telnet, told_in_use, .. }, bytes) => {
                *told_in_use = bytes.windows(IN_USE.len()).any(|window| window == IN_USE);
                Ok(telnet.filter(bytes, output))
            }
        })
    }

    /// Writes as much of `output` as the port takes, and removes that.
    pub fn send(&mut self, context: &mut Context, output: &mut Vec<u8>) -> io::Result<()> {
        while !output.is_empty() {
            let written = match self {
                Link::Serial(port) => Pin::new(port).poll_write(context, output),
                Link::Tcp { stream, .. } => Pin::new(stream).poll_write(context, output),
            };
            match written? {
                Poll::Ready(0) => return Err(ErrorKind::WriteZero.into()),
                Poll::Ready(count) => drop(output.drain(..count)),
                Poll::Pending => break,
            }
        }
        Ok(())
    }
}

fn open_serial(path: &str, baud: u32) -> Result<SerialStream, Failure> {
    let explain = |error: tokio_serial::Error| match error.kind {
        tokio_serial::ErrorKind::NoDevice => Failure::busy(path),
        tokio_serial::ErrorKind::Io(ErrorKind::NotFound) => {
            Failure::absent(format!("{path} does not exist; plug the controller in, or correct `port`"))
        }
        tokio_serial::ErrorKind::Io(ErrorKind::PermissionDenied) => {
            Failure::absent(format!("{path} may not be opened; add the daemon's account to its group, usually dialout"))
        }
        _ => Failure::absent(format!("{path} cannot be opened as a serial port ({error}); check `port` and `baud`")),
    };
    // The lock comes first: the terminal's exclusive mode misses root and earlier openers.
    let mut port = SerialStream::open(&tokio_serial::new(path, baud).exclusive(false)).map_err(explain)?;
    #[expect(deprecated, reason = "its successor needs an owned descriptor, which the port does not give")]
    nix::fcntl::flock(port.as_raw_fd(), nix::fcntl::FlockArg::LockExclusiveNonblock)
        .map_err(|_| Failure::busy(path))?;
    // On a pseudo-terminal exclusive mode outlives this process, and would shut out the next.
    if !std::fs::canonicalize(path).is_ok_and(|device| device.starts_with("/dev/pts")) {
        port.set_exclusive(true).map_err(explain)?;
    }
    port.clear(ClearBuffer::Input).map_err(explain)?;
    Ok(port)
}
