//! Puts the daemon together. Control and the ports share one thread; the network, the solver, the
//! log and the journal each have their own, so that none of them can hold up a slide.

mod control_loop;
mod logging;
mod systemd;
#[cfg(test)]
mod tests;
mod worker;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::net::TcpListener;
use tokio::runtime::{self, Runtime};
use tokio::sync::Notify;
use tracing::{info, warn};

use crate::config::{Config, Http, slide};
use crate::server::http::HttpPort;
use crate::server::{Gate, Inbox, Server};
use crate::telemetry::Dashboard;
use control_loop::ControlLoop;
use logging::Logging;

/// A daemon that listens, but has yet to open a slide's port.
pub struct Daemon {
    pub address: SocketAddr,
    pub page: Option<SocketAddr>,
    /// Ends `run`, as SIGTERM does.
    pub quit: Arc<Notify>,
    control: ControlLoop,
    network: Runtime,
}

/// What a daemon needs of its configuration, beyond what `solve` does.
pub fn check(config: &Config) -> anyhow::Result<Gate> {
    ensure!(
        !config.slides.is_empty(),
        "the configuration has no [[slide]]: add one for each user, or make some with `movant emulate`"
    );
    slide::ports_with_tokens(&config.slides)?;
    Gate::new(config)
}

impl Daemon {
    /// `source` is the file that SIGHUP reads again.
    pub fn bind(config: Config, source: Option<PathBuf>) -> anyhow::Result<Daemon> {
        let gate = check(&config)?;
        let config = Arc::new(config);
        let logging = Logging::start(&config.log)?;
        let network =
            runtime::Builder::new_multi_thread().worker_threads(2).thread_name("network").enable_all().build()?;
        let listener = network.block_on(TcpListener::bind(config.listen)).with_context(|| {
            format!("cannot listen on {}: change `listen`, or stop the daemon that is there", config.listen)
        })?;
        let page_listener = network.block_on(bind_page(&config.http))?;
        let (address, page) =
            (listener.local_addr()?, page_listener.as_ref().map(TcpListener::local_addr).transpose()?);

        let dashboard = Arc::new(Dashboard::new(config.clone())?);
        let (inbox, requests, stop) = Inbox::new();
        let control = ControlLoop::new(config.clone(), source, requests, stop, dashboard.clone(), logging)?;
        if let Some(page_listener) = page_listener {
            network.spawn(HttpPort::new(config.http.hosts.clone(), dashboard, inbox.clone()).serve(page_listener));
        }
        let (tls, token, slides) = (gate.tls.is_some(), gate.needs_token(), config.slides.len());
        network.spawn(Server::new(gate, config.limits.clone(), inbox, control.observer()).serve(listener));

        let (version, http) = (env!("CARGO_PKG_VERSION"), page.map(|page| page.to_string()));
        info!(event = "listening", version, %address, http, slides, tls, token, "listening on {address}");
        Ok(Daemon { address, page, quit: Arc::default(), control, network })
    }

    /// Runs until it is told to quit or cannot go on, and leaves the slides at rest.
    pub fn run(self) -> anyhow::Result<()> {
        let outcome = self.control.run(&self.quit);
        self.network.shutdown_timeout(Duration::from_millis(100));
        Ok(outcome?)
    }
}

async fn bind_page(http: &Http) -> anyhow::Result<Option<TcpListener>> {
    match http.listen {
        _ if !http.enabled => Ok(None),
        Some(address) => TcpListener::bind(address).await.map(Some).with_context(|| {
            format!("cannot serve HTTP on {address}: change http.listen, or set http.enabled = false")
        }),
        // Nobody asked for this port, so a second daemon should not fail for want of it.
        None => Ok(TcpListener::bind("127.0.0.1:7711")
            .await
            .inspect_err(
                |error| warn!(event = "http_off", %error, "no page or metrics, as port 7711 is taken: set http.listen"),
            )
            .ok()),
    }
}
