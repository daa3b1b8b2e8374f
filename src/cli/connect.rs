//! The options by which a client command finds its daemon.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use crate::cli::client::{Client, Endpoint};
use crate::config::Config;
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
    pub fn open(self) -> anyhow::Result<Client> {
        let Config { listen, access, .. } = match &self.config {
            Some(path) => Config::load(Some(path))?,
            // A mistake in some other variable must not stand in the way of a `stop`.
            None => Config::parse("", std::env::var("MOVANT_LISTEN").map(|value| ("MOVANT_LISTEN".into(), value)))
                .map_err(anyhow::Error::msg)?,
        };
        let reachable =
            if listen.ip().is_unspecified() { SocketAddr::from((Ipv4Addr::LOCALHOST, listen.port())) } else { listen };
        Client::connect(&Endpoint {
            address: self.address.unwrap_or(reachable.to_string()),
            token: self.token_file.or(access.token_file).map(|path| read_token(&path)).transpose()?,
            tls_ca: self.tls_ca.or(access.tls_certificate_file),
        })
    }
}
