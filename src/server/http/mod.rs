//! The read-only HTTP port: metrics, health and the live page.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::http::uri::Authority;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use message::{Body, Overview};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::task::AbortHandle;
use tokio::time::timeout;

use super::{Inbox, Outbox, accept};
use crate::telemetry::{Dashboard, MapKind};

/// Past this the oldest is closed, so that idle connections cannot shut out a scraper.
const CONNECTIONS: usize = 64;
const TEXT: &str = "text/plain; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const JSON: &str = "application/json";

type Answer = (StatusCode, &'static str, Bytes);

pub struct HttpPort {
    hosts: Vec<String>,
    dashboard: Arc<Dashboard>,
    inbox: Inbox,
    /// One map at a time, to leave the solver its cores.
    drawing: Arc<Semaphore>,
}

impl HttpPort {
    pub fn new(hosts: Vec<String>, dashboard: Arc<Dashboard>, inbox: Inbox) -> Self {
        HttpPort { hosts, dashboard, inbox, drawing: Arc::new(Semaphore::new(1)) }
    }

    pub async fn serve(self, listener: TcpListener) {
        let port = Arc::new(self);
        let mut open: Vec<AbortHandle> = Vec::new();
        loop {
            let stream = accept(&listener).await;
            open.retain(|connection| !connection.is_finished());
            if open.len() >= CONNECTIONS {
                open.remove(0).abort();
            }
            let (port, own_address) = (port.clone(), stream.local_addr().ok().map(|address| address.ip()));
            let connection = tokio::spawn(async move {
                let service = hyper::service::service_fn(|request| port.respond(request, own_address));
                let mut http = hyper::server::conn::http1::Builder::new();
                let connection =
                    http.keep_alive(false).half_close(true).serve_connection(TokioIo::new(stream), service);
                let _ = timeout(Duration::from_secs(10), connection).await;
            });
            open.push(connection.abort_handle());
        }
    }

    async fn respond(
        &self,
        request: Request<Incoming>,
        own_address: Option<IpAddr>,
    ) -> Result<Response<Full<Bytes>>, Infallible> {
        let host = request.headers().get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
        let (status, kind, body) = if !is_own_host(host, own_address, &self.hosts) {
            plain(StatusCode::FORBIDDEN, "This Host is not the daemon's own: add it to http.hosts.\n")
        } else if !matches!(*request.method(), Method::GET | Method::HEAD) {
            plain(StatusCode::METHOD_NOT_ALLOWED, "This port is read-only.\n")
        } else {
            self.route(request.uri().path()).await
        };
        let mut response = Response::new(Full::new(body));
        *response.status_mut() = status;
        let headers = [
            (header::CONTENT_TYPE, kind),
            (header::ALLOW, "GET, HEAD"),
            (header::CACHE_CONTROL, "no-store"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::CONTENT_SECURITY_POLICY, "default-src 'self'; img-src data:; frame-ancestors 'none'"),
        ];
        response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
        Ok(response)
    }

    async fn route(&self, path: &str) -> Answer {
        let asset = |kind, text: &'static str| (StatusCode::OK, kind, text.into());
        match path {
            "/" => asset("text/html; charset=utf-8", include_str!("page/index.html")),
            "/page.css" => asset("text/css; charset=utf-8", include_str!("page/page.css")),
            "/page.js" => asset(SCRIPT, include_str!("page/page.js")),
            "/cards.js" => asset(SCRIPT, include_str!("page/cards.js")),
            "/summary.js" => asset(SCRIPT, include_str!("page/summary.js")),
            "/array.js" => asset(SCRIPT, include_str!("page/array.js")),
            "/goals.js" => asset(SCRIPT, include_str!("page/goals.js")),
            "/chart.js" => asset(SCRIPT, include_str!("page/chart.js")),
            "/map.js" => asset(SCRIPT, include_str!("page/map.js")),
            "/draw.js" => asset(SCRIPT, include_str!("page/draw.js")),
            "/healthz" | "/metrics" | "/page/state" => match (path, self.overview().await) {
                (_, None) => plain(StatusCode::SERVICE_UNAVAILABLE, "The control loop does not answer.\n"),
                ("/healthz", _) => plain(StatusCode::OK, "ok\n"),
                ("/metrics", Some(overview)) => (
                    StatusCode::OK,
                    "text/plain; version=0.0.4; charset=utf-8",
                    self.dashboard.metrics(&overview).into(),
                ),
                (_, Some(overview)) => (StatusCode::OK, JSON, self.dashboard.state(&overview).to_string().into()),
            },
            _ => match self.map(path).await {
                Some(map) => (StatusCode::OK, JSON, map.into()),
                None => plain(StatusCode::NOT_FOUND, "Try /, /metrics or /healthz.\n"),
            },
        }
    }

    /// Asked of the control loop itself, so that an answer shows it to be alive.
    async fn overview(&self) -> Option<Overview> {
        let (outbox, mut deliveries) = Outbox::new();
        let ask = async {
            self.inbox.send(outbox, None, message::Request::Status).await;
            deliveries.next().await
        };
        match timeout(Duration::from_secs(2), ask).await.ok()??.body {
            Body::Status(overview) => Some(overview),
            _ => None,
        }
    }

    /// `/page/power/3/xz` is the fourth slide's map of the goal's figure in the x–z plane, and `/page/map/3/xz` of its gain.
    async fn map(&self, path: &str) -> Option<String> {
        let kinds = [("/page/power/", MapKind::Figure), ("/page/map/", MapKind::Gain)];
        let (rest, kind) = kinds.into_iter().find_map(|(start, kind)| Some((path.strip_prefix(start)?, kind)))?;
        let (slide, plane) = rest.split_once('/')?;
        let axes = [("xy", [0, 1]), ("xz", [0, 2]), ("yz", [1, 2])].into_iter().find(|(name, _)| *name == plane)?.1;
        let (slide, dashboard) = (slide.parse().ok()?, self.dashboard.clone());
        let turn = self.drawing.clone().acquire_owned().await.ok()?;
        let map = tokio::task::spawn_blocking(move || (dashboard.map(kind, slide, axes), turn));
        Some(map.await.ok()?.0.unwrap_or_default().to_string())
    }
}

fn plain(status: StatusCode, text: &'static str) -> Answer {
    (status, TEXT, text.into())
}

/// A page from elsewhere can point its own name at this address, but cannot change its `Host`.
fn is_own_host(host: &str, own_address: Option<IpAddr>, allowed: &[String]) -> bool {
    let Some(authority) = host.parse::<Authority>().ok().filter(|_| !host.contains('@')) else {
        return false;
    };
    let name = authority.host().trim_matches(['[', ']']).to_ascii_lowercase();
    let is_own_address =
        |address: IpAddr| address.is_loopback() || Some(address) == own_address.map(|own| own.to_canonical());
    name == "localhost" || allowed.contains(&name) || name.parse().is_ok_and(is_own_address)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_daemons_own_names_pass() {
        let passes = |host| is_own_host(host, "192.0.2.7".parse().ok(), &["rig.example".into()]);
        for host in ["localhost", "LOCALHOST:80", "127.0.0.1:7711", "[::1]:7711", "192.0.2.7:1", "rig.example:7711"] {
            assert!(passes(host), "{host}");
        }
        for host in ["", "other.example", "localhost.other.example", "127.0.0.1.example", "192.0.2.8", "a@localhost"] {
            assert!(!passes(host), "{host}");
        }
    }
}
