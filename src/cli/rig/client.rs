//! A blocking client of the control port, for the commands and the demo.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, bail};
use message::{Body, Code, Reply};
use serde_json::{Value, json};
use tokio_rustls::rustls::StreamOwned;

use super::tls;

/// For connecting, and for replies that wait on no slide.
pub const PROMPT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Destination {
    pub address: String,
    pub token: Option<String>,
    /// The certificate that the daemon's must be, or be signed by. Without it there is no TLS.
    pub tls_ca: Option<PathBuf>,
}

trait Stream: Read + Write + Send {}
impl<T: Read + Write + Send> Stream for T {}

pub struct DaemonClient {
    socket: TcpStream,
    stream: BufReader<Box<dyn Stream>>,
    /// Why the daemon, which is full, will hear nothing on this connection but `stop`.
    turned_away: Option<String>,
}

impl DaemonClient {
    pub fn connect(destination: &Destination) -> anyhow::Result<DaemonClient> {
        let address = &destination.address;
        let socket = open(address).with_context(|| {
            format!("cannot reach a daemon at {address} (start one with `movant run`, or give its --address)")
        })?;
        let stream: Box<dyn Stream> = match &destination.tls_ca {
            Some(ca) => Box::new(StreamOwned::new(tls::connection(address, ca)?, socket.try_clone()?)),
            None => Box::new(socket.try_clone()?),
        };
        let mut client = DaemonClient { socket, stream: BufReader::new(stream), turned_away: None };
        if let Some(token) = &destination.token {
            client.write(json!({"type": "auth", "token": token}).to_string().as_bytes())?;
            match client.read(Some(PROMPT))?.0.body {
                Body::Error(refusal) if refusal.code == Code::Busy => client.turned_away = Some(refusal.message),
                Body::Error(refusal) => return Err(refusal.into()),
                _ => {}
            }
        }
        Ok(client)
    }

    pub fn write(&mut self, message: &[u8]) -> anyhow::Result<()> {
        let stream = self.stream.get_mut();
        stream.write_all(&[message, b"\n"].concat()).and_then(|()| stream.flush()).context("cannot send to the daemon")
    }

    /// The next reply, and its line as the daemon wrote it.
    pub fn read(&mut self, patience: Option<Duration>) -> anyhow::Result<(Reply, String)> {
        self.socket.set_read_timeout(patience)?;
        let mut line = Vec::new();
        match self.stream.read_until(b'\n', &mut line) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                bail!("the daemon does not answer")
            }
            Err(error) if line.is_empty() => {
                return Err(error).context("lost the connection to the daemon");
            }
            // The first byte of a TLS alert.
            _ if line.first() == Some(&0x15) => {
                bail!("the daemon speaks TLS: give its certificate as --tls-ca")
            }
            _ if line.is_empty() => {
                bail!(self.turned_away.take().unwrap_or("the daemon closed the connection".into()))
            }
            _ => {}
        }
        let reply = serde_json::from_slice(&line).context("the reply is not one of movant's: check --address")?;
        Ok((reply, String::from_utf8_lossy(&line).into_owned()))
    }

    /// Sends `request` and gives its final reply, which is not an `error`.
    pub fn ask(&mut self, mut request: Value, patience: Option<Duration>) -> anyhow::Result<(Body, String)> {
        let seq = request["seq"].as_u64().unwrap_or(0);
        request["seq"] = seq.into();
        self.write(request.to_string().as_bytes())?;
        loop {
            match self.read(patience)? {
                (Reply { body: Body::Error(refusal), seq: None, .. }, _) if refusal.code == Code::Busy => {
                    self.turned_away = Some(refusal.message);
                }
                (Reply { body: Body::Error(refusal), .. }, _) if refusal.code == Code::Unauthorized => {
                    bail!("the daemon needs its token: give it as --token-file");
                }
                (Reply { body: Body::Error(refusal), .. }, _) => return Err(refusal.into()),
                (reply, line) if reply.is_final() => return Ok((reply.body, line)),
                _ => {}
            }
        }
    }
}

fn open(address: &str) -> io::Result<TcpStream> {
    let mut outcome = Err(io::Error::other("the name has no address"));
    for address in address.to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, PROMPT));
    }
    let socket = outcome?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(PROMPT))?;
    Ok(socket)
}
