//! The options by which a client command finds its daemon.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use super::client::{DaemonClient, Destination};
use crate::cli::warn;
use crate::config::{ClientSettings, Config};
use crate::server::read_token;

#[derive(clap::Args)]
#[command(next_help_heading = "Finding the daemon")]
pub struct Connect {
    /// The daemon's control port [default: 127.0.0.1:7710]
    #[arg(short, long, value_name = "HOST:PORT", env = "MOVANT_ADDRESS")]
    address: Option<String>,
    /// A file that holds the daemon's token
    #[arg(long, value_name = "FILE", env = "MOVANT_TOKEN_FILE")]
    token_file: Option<PathBuf>,
    /// Use TLS, and trust this certificate
    #[arg(long, value_name = "FILE", env = "MOVANT_TLS_CA")]
    tls_ca: Option<PathBuf>,
    /// Take all three from the daemon's own configuration
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Connect {
    pub fn open(self) -> anyhow::Result<DaemonClient> {
        let settings = ClientSettings::load(self.config.as_deref());
        let address = match self.address {
            Some(address) => address,
            None => reachable(settings.listen?).to_string(),
        };
        if let Some(Err(mistake)) = self.config.as_deref().map(|path| Config::load(Some(path))) {
            warn(&format!("{mistake:#}. Going on with the daemon at {address}"));
        }
        let token = match self.token_file {
            Some(path) => Some(read_token(&path)?),
            // The daemon may have been started before the file named one. If not, it says that it needs one.
            None => {
                settings.token_file.and_then(|path| read_token(&path).map_err(|error| warn(&format!("{error:#}"))).ok())
            }
        };
        DaemonClient::connect(&Destination { address, token, tls_ca: self.tls_ca.or(settings.tls_certificate_file) })
    }
}

fn reachable(listen: SocketAddr) -> SocketAddr {
    if listen.ip().is_unspecified() { SocketAddr::from((Ipv4Addr::LOCALHOST, listen.port())) } else { listen }
}
