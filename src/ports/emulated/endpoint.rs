//! The port that a host opens to reach an emulator.

use std::fs::{self, File};
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use firmware_protocol::emulator::Socket;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::Receiver;
use tokio::net::{TcpListener, TcpStream};

pub(super) enum HostActivity {
    Connected,
    Bytes(usize),
    Disconnected,
}

pub(super) enum Endpoint {
    /// `link` is the stable name: a pty that is made again gets another number.
    Pty {
        link: PathBuf,
        pty: Option<Pty>,
    },
    Tcp {
        address: SocketAddr,
        listener: Option<TcpListener>,
        client: Option<TcpStream>,
    },
}

pub(super) struct Pty {
    master: Receiver,
    /// Kept open, or the master would read as hung up until a host came.
    _slave: File,
    link: PathBuf,
}

impl Pty {
    fn open(link: &Path, occupied: bool) -> io::Result<Pty> {
        let pair = nix::pty::openpty(None, None)?;
        let (master, slave) = (File::from(pair.master), File::from(pair.slave));
        let mut mode = tcgetattr(&slave)?;
        cfmakeraw(&mut mode);
        tcsetattr(&slave, SetArg::TCSANOW, &mode)?;
        fcntl(&master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        if occupied {
            slave.lock()?;
        }
        if link.is_symlink() {
            fs::remove_file(link)?;
        }
        std::os::unix::fs::symlink(nix::unistd::ttyname(&slave)?, link)?;
        Ok(Pty { master: Receiver::from_file_unchecked(master)?, _slave: slave, link: link.to_owned() })
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        // The number will go to another pty, which a stale link would then lead to.
        let _ = fs::remove_file(&self.link);
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let listener = std::net::TcpListener::bind(address)?;
    listener.set_nonblocking(true)?;
    TcpListener::from_std(listener)
}

impl Endpoint {
    pub fn pty(link: PathBuf) -> io::Result<Endpoint> {
        Ok(Endpoint::Pty { pty: Some(Pty::open(&link, false)?), link })
    }

    pub fn tcp() -> io::Result<Endpoint> {
        let listener = listen((Ipv4Addr::LOCALHOST, 0).into())?;
        Ok(Endpoint::Tcp { address: listener.local_addr()?, listener: Some(listener), client: None })
    }

    /// Its name in a `[[slide]]` table.
    pub fn name(&self) -> String {
        match self {
            Endpoint::Pty { link, .. } => link.display().to_string(),
            Endpoint::Tcp { address, .. } => format!("tcp://{address}"),
        }
    }

    /// A pty does not tell when a host opens it, so it counts as connected while it exists.
    pub fn is_pty(&self) -> bool {
        matches!(self, Endpoint::Pty { .. })
    }

    /// Drops the host, and makes the port what the bench says that it is.
    pub fn follow(&mut self, socket: Socket) -> io::Result<()> {
        match self {
            Endpoint::Pty { link, pty } => {
                *pty = None;
                *pty =
                    (socket != Socket::Unplugged).then(|| Pty::open(link, socket == Socket::Occupied)).transpose()?;
            }
            Endpoint::Tcp { address, listener, client } => {
                (*listener, *client) = (None, None);
                *listener = (socket == Socket::Free).then(|| listen(*address)).transpose()?;
            }
        }
        Ok(())
    }

    pub async fn read(&mut self, buffer: &mut [u8]) -> HostActivity {
        match self {
            Endpoint::Pty { pty: Some(pty), .. } => {
                if let Ok(length @ 1..) = pty.master.read(buffer).await {
                    return HostActivity::Bytes(length);
                }
            }
            Endpoint::Tcp { client: client @ Some(_), .. } => {
                if let Some(stream) = client.as_mut()
                    && let Ok(length @ 1..) = stream.read(buffer).await
                {
                    return HostActivity::Bytes(length);
                }
                *client = None;
                return HostActivity::Disconnected;
            }
            Endpoint::Tcp { listener: Some(listener), client, .. } => {
                if let Ok((stream, _)) = listener.accept().await {
                    let _ = stream.set_nodelay(true);
                    *client = Some(stream);
                    return HostActivity::Connected;
                }
            }
            Endpoint::Pty { pty: None, .. } | Endpoint::Tcp { .. } => {}
        }
        std::future::pending().await
    }

    /// What the host has no room for is lost, as on a wire.
    pub fn write(&mut self, bytes: &mut Vec<u8>) {
        let _ = match self {
            _ if bytes.is_empty() => return,
            Endpoint::Pty { pty: Some(pty), .. } => nix::unistd::write(&pty.master, bytes).map_err(io::Error::from),
            Endpoint::Tcp { client: Some(stream), .. } => stream.try_write(bytes),
            _ => Ok(0),
        };
        bytes.clear();
    }
}
