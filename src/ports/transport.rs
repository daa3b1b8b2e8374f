//! An open serial port or TCP connection, and why one cannot be had.

use std::fs::OpenOptions;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use nix::fcntl::OFlag;
use nix::sys::termios::{ControlFlags, SetArg, tcgetattr, tcsetattr};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use super::telnet::Telnet;
use crate::config::slide::Address;

const CONNECT: Duration = Duration::from_secs(3);
/// What ser2net says before it hangs up on a second client.
const IN_USE: &[u8] = b"already in use";

/// Why there is no transport, with what to do about it.
#[derive(Debug)]
pub(super) struct TransportError {
    pub busy: bool,
    pub advice: String,
}

impl TransportError {
    fn busy(port: &str) -> Self {
        TransportError {
            busy: true,
            advice: format!(
                "another program holds {port}; close it (a G-code sender, a terminal, ModemManager or a second movant)"
            ),
        }
    }

    fn absent(advice: String) -> Self {
        TransportError { busy: false, advice }
    }
}

pub(super) enum Transport {
    Serial(SerialStream),
    Tcp { stream: TcpStream, telnet: Telnet, told_in_use: bool },
}

impl Transport {
    pub async fn open(address: Address) -> Result<Transport, TransportError> {
        match address {
            Address::Serial { path, baud } => {
                let opening = tokio::task::spawn_blocking(move || open_serial(&path, baud));
                opening.await.map_err(|error| TransportError::absent(error.to_string()))?.map(Transport::Serial)
            }
            Address::Tcp(host) => {
                let connected = tokio::time::timeout(CONNECT, TcpStream::connect(&host)).await;
                let stream = connected.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into()));
                let stream = stream.and_then(|stream| stream.set_nodelay(true).map(|()| stream)).map_err(|error| {
                    TransportError::absent(format!(
                        "cannot connect to {host} ({error}); check the controller's power, the network and `port`"
                    ))
                })?;
                Ok(Transport::Tcp { stream, telnet: Telnet::default(), told_in_use: false })
            }
        }
    }

    /// Closes the port. `discard` drops what has not been sent, which would be stale on arrival.
    pub async fn close(self, discard: bool) {
        match self {
            // Closing a serial port waits for its output to drain.
            Transport::Serial(port) => {
                let closing = tokio::task::spawn_blocking(move || discard.then(|| port.clear(ClearBuffer::Output)));
                let _ = closing.await;
            }
            Transport::Tcp { stream, .. } => drop(discard.then(|| stream.set_zero_linger())),
        }
    }

    /// Why a transport that was open has failed.
    pub fn failure(&self, address: &Address) -> TransportError {
        match (self, address) {
            (Transport::Tcp { told_in_use: true, .. }, Address::Tcp(host)) => TransportError::busy(host),
            (_, Address::Tcp(host)) => TransportError::absent(format!(
                "the connection to {host} was lost; check the controller's power and the network"
            )),
            (_, Address::Serial { path, .. }) => {
                TransportError::absent(format!("{path} has gone; check its cable and its hub"))
            }
        }
    }

    /// Reads the controller's bytes. What the transport itself has to answer is added to `output`.
    pub fn poll_read(
        &mut self,
        context: &mut Context,
        buffer: &mut [u8],
        output: &mut Vec<u8>,
    ) -> Poll<io::Result<usize>> {
        let mut buffer = ReadBuf::new(buffer);
        ready!(match self {
            Transport::Serial(port) => Pin::new(port).poll_read(context, &mut buffer),
            Transport::Tcp { stream, .. } => Pin::new(stream).poll_read(context, &mut buffer),
        })?;
        Poll::Ready(match (self, buffer.filled_mut()) {
            // An unplugged port reads as empty for ever.
            (_, []) => Err(ErrorKind::UnexpectedEof.into()),
            (Transport::Serial(_), bytes) => Ok(bytes.len()),
            (Transport::Tcp { telnet, told_in_use, .. }, bytes) => {
                *told_in_use = bytes.windows(IN_USE.len()).any(|window| window == IN_USE);
                Ok(telnet.filter(bytes, output))
            }
        })
    }

    /// Writes as much of `output` as the port takes, and removes that.
    pub fn send(&mut self, context: &mut Context, output: &mut Vec<u8>) -> io::Result<()> {
        while !output.is_empty() {
            let written = match self {
                Transport::Serial(port) => Pin::new(port).poll_write(context, output),
                Transport::Tcp { stream, .. } => Pin::new(stream).poll_write(context, output),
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

fn open_serial(path: &str, baud: u32) -> Result<SerialStream, TransportError> {
    let explain = |error: tokio_serial::Error| match error.kind {
        tokio_serial::ErrorKind::NoDevice => TransportError::busy(path),
        tokio_serial::ErrorKind::Io(ErrorKind::NotFound) => {
            TransportError::absent(format!("{path} does not exist; plug the controller in, or correct `port`"))
        }
        tokio_serial::ErrorKind::Io(ErrorKind::PermissionDenied) => TransportError::absent(format!(
            "{path} may not be opened; add the daemon's account to its group, usually dialout"
        )),
        _ => TransportError::absent(format!(
            "{path} cannot be opened as a serial port ({error}); check `port` and `baud`"
        )),
    };
    // The lock comes first: the terminal's exclusive mode misses root and earlier openers.
    let mut port = SerialStream::open(&tokio_serial::new(path, baud).exclusive(false)).map_err(explain)?;
    #[expect(deprecated, reason = "its successor needs an owned descriptor, which the port does not give")]
    nix::fcntl::flock(port.as_raw_fd(), nix::fcntl::FlockArg::LockExclusiveNonblock)
        .map_err(|_| TransportError::busy(path))?;
    // A port that has no such setting works all the same.
    let _ = keep_dtr_on_close(path);
    // On a pseudo-terminal exclusive mode outlives this process, and would shut out the next.
    if !std::fs::canonicalize(path).is_ok_and(|device| device.starts_with("/dev/pts")) {
        port.set_exclusive(true).map_err(explain)?;
    }
    port.clear(ClearBuffer::Input).map_err(explain)?;
    Ok(port)
}

/// Closing a port drops DTR unless HUPCL is cleared, and an Arduino resets when the next open raises it again.
fn keep_dtr_on_close(path: &str) -> io::Result<()> {
    // The setting is the device's, and the open port lends no descriptor to set it through.
    let device = OpenOptions::new().read(true).custom_flags((OFlag::O_NOCTTY | OFlag::O_NONBLOCK).bits()).open(path)?;
    let mut settings = tcgetattr(&device)?;
    settings.control_flags.remove(ControlFlags::HUPCL);
    Ok(tcsetattr(&device, SetArg::TCSANOW, &settings)?)
}
