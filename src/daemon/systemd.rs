//! Notifications to systemd. Outside it they go nowhere.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

use message::Overview;
use sd_notify::NotifyState;

pub enum Notice {
    Ready(String),
    /// From the control loop itself: it is alive, and this is how things stand.
    Heartbeat(String),
    Reloading,
    Stopping,
}

/// Sends from a thread of its own, because a full notification socket blocks.
pub struct Systemd {
    notices: Option<SyncSender<Notice>>,
}

impl Systemd {
    pub fn spawn() -> std::io::Result<Systemd> {
        if std::env::var_os("NOTIFY_SOCKET").is_none() {
            return Ok(Systemd { notices: None });
        }
        let (notices, queue) = sync_channel(16);
        std::thread::Builder::new().name("systemd".into()).spawn(move || queue.iter().for_each(send))?;
        Ok(Systemd { notices: Some(notices) })
    }

    pub fn heartbeat_period(&self) -> Option<Duration> {
        let longest = Duration::from_secs(1);
        let period = sd_notify::watchdog_enabled().map_or(longest, |limit| limit / 3);
        self.notices.as_ref().map(|_| period.clamp(Duration::from_millis(1), longest))
    }

    pub fn notify(&self, notice: Notice) {
        if let Some(notices) = &self.notices {
            let _ = notices.try_send(notice);
        }
    }
}

fn send(notice: Notice) {
    let states = match &notice {
        Notice::Ready(status) => vec![NotifyState::Ready, NotifyState::Status(status)],
        Notice::Heartbeat(status) => vec![NotifyState::Watchdog, NotifyState::Status(status)],
        Notice::Reloading => [NotifyState::Reloading].into_iter().chain(NotifyState::monotonic_usec_now()).collect(),
        Notice::Stopping => vec![NotifyState::Stopping],
    };
    if let Err(error) = sd_notify::notify(&states) {
        tracing::debug!(event = "notify_failed", %error, "cannot notify systemd");
    }
}

pub fn status_line(overview: &Overview) -> String {
    let usable = |slide: &&message::SlideStatus| matches!(slide.state.as_str(), "ready" | "moving");
    let mut parts =
        vec![format!("{} of {} slides usable", overview.slides.iter().filter(usable).count(), overview.slides.len())];
    let troubled = overview.slides.iter().filter(|slide| !usable(slide)).take(3);
    parts.extend(troubled.map(|slide| format!("{} {}", slide.user, slide.state)));
    parts.extend(overview.stopped.then(|| "stopped".into()));
    parts.push(overview.fri_age_s.map_or("no FRI yet".into(), |age| format!("FRI {age:.0} s old")));
    parts.extend(overview.total_power_dbm.map(|dbm| format!("{dbm:.1} dBm")));
    parts.join(", ")
}
