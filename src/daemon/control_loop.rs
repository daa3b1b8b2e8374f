//! Feeds `Control` and carries out what it decides.

use std::future::pending;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::Duration;

use firmware_protocol::Status;
use message::{Code, Refusal, Reply, Request};
use tokio::runtime::{self, Runtime};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{Notify, mpsc};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::{error, info, warn};

use super::logging::Logging;
use super::systemd::{Notice, Systemd, status_line};
use super::worker::Worker;
use crate::config::Config;
use crate::control::{Action, Control, ENDED_BY_STOP, Event, Input, Recall, SHUTTING_DOWN, wants_motion};
use crate::ports::{PortTaskDied, Slides, StateFile};
use crate::server::{Inbound, Outbox, StopSignal};
use crate::telemetry::journal::{self, Journal};
use crate::telemetry::{Dashboard, Observer};

/// How long the last replies get to leave before the daemon ends.
const LAST_REPLIES: Duration = Duration::from_millis(50);

/// One connection to the control port.
#[derive(Clone)]
struct Client(Arc<Outbox>);

impl PartialEq for Client {
    fn eq(&self, other: &Client) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

pub struct ControlLoop {
    runtime: Runtime,
    sources: Sources,
    wiring: Wiring,
}

struct Sources {
    requests: mpsc::Receiver<Inbound>,
    statuses: mpsc::Receiver<(usize, Status)>,
    /// What the state file and the journal have to say.
    disk_reports: mpsc::UnboundedReceiver<Input<Client>>,
    terminate: Signal,
    interrupt: Signal,
    hang_up: Signal,
}

/// `Control`, and all that carries out its actions.
struct Wiring {
    config: Arc<Config>,
    source: Option<PathBuf>,
    started: Instant,
    control: Control<Client>,
    stop: Arc<StopSignal>,
    slides: Slides,
    state_file: StateFile,
    disk_report: mpsc::UnboundedSender<Input<Client>>,
    worker: Worker,
    subscribers: Vec<Weak<Outbox>>,
    observer: Observer,
    systemd: Systemd,
    logging: Logging,
}

impl ControlLoop {
    pub fn new(
        config: Arc<Config>,
        source: Option<PathBuf>,
        requests: mpsc::Receiver<Inbound>,
        stop: Arc<StopSignal>,
        dashboard: Arc<Dashboard>,
        logging: Logging,
    ) -> std::io::Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let context = runtime.enter();
        let state_file = StateFile::open(&config.state_file, &config.slides)?;
        let (status_sender, statuses) = mpsc::channel(256);
        let (disk_report, disk_reports) = mpsc::unbounded_channel();
        let receipts = disk_report.clone();
        let journal = Journal::spawn(&config, move |receipt| _ = receipts.send(Input::Receipt(receipt)))?;
        let observer = Observer::spawn(dashboard, journal)?;
        let sources = Sources {
            requests,
            statuses,
            disk_reports,
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            hang_up: signal(SignalKind::hangup())?,
        };
        let wiring = Wiring {
            control: Control::new(config.clone(), state_file.was_stopped()),
            // Their tasks do not run, and open no port, before `run`.
            slides: Slides::spawn(&config.slides, &state_file, status_sender),
            state_file,
            disk_report,
            worker: Worker::spawn(config.solver.clone())?,
            systemd: Systemd::spawn()?,
            started: Instant::now(),
            subscribers: Vec::new(),
            config,
            source,
            stop,
            observer,
            logging,
        };
        drop(context);
        Ok(ControlLoop { runtime, sources, wiring })
    }

    pub fn run(self, quit: &Notify) -> Result<(), PortTaskDied> {
        let ControlLoop { runtime, mut sources, mut wiring } = self;
        let outcome = runtime.block_on(async {
            let outcome = wiring.serve(&mut sources, quit).await;
            wiring.shut_down(&mut sources, outcome.as_ref().err()).await;
            outcome
        });
        wiring.observer.flush();
        info!(event = "exit", "exiting");
        runtime.shutdown_timeout(Duration::from_millis(500));
        outcome
    }

    pub fn observer(&self) -> Observer {
        self.wiring.observer.clone()
    }

    #[cfg(test)]
    pub fn slides(&self) -> &Slides {
        &self.wiring.slides
    }
}

impl Wiring {
    async fn serve(&mut self, sources: &mut Sources, quit: &Notify) -> Result<(), PortTaskDied> {
        // This passes on a stop from an earlier run before any port is opened.
        self.handle(Input::Tick).await;
        self.state_file.refresh();
        let heartbeat_period = self.systemd.heartbeat_period();
        let mut heartbeat = heartbeat_period.map(|period| Instant::now() + period);
        let mut reloads = JoinSet::new();
        self.systemd.notify(Notice::Ready(self.status_line()));
        loop {
            let tick = self.next_tick();
            let measuring = self.control.measuring_client().cloned();
            let input = tokio::select! {
                () = self.stop.raised() => Input::Halt(ENDED_BY_STOP),
                Some(inbound) = sources.requests.recv() => match self.unless_overtaken(inbound) {
                    Some(input) => input,
                    None => continue,
                },
                // What a client sent before it hung up is dealt with first.
                client = hung_up(measuring) => match sources.requests.is_empty() {
                    true => Input::ClientLeft(client),
                    false => continue,
                },
                Some((slide, status)) = sources.statuses.recv() => Input::Slide(slide, status),
                Some(outcome) = self.worker.outcome() => Input::Done(outcome),
                Some(report) = sources.disk_reports.recv() => report,
                () = until(tick) => Input::Tick,
                () = until(heartbeat) => {
                    heartbeat = heartbeat_period.map(|period| Instant::now() + period);
                    if !self.worker.is_stuck(Instant::now().into_std()) {
                        self.systemd.notify(Notice::Heartbeat(self.status_line()));
                    }
                    continue;
                }
                _ = sources.hang_up.recv(), if reloads.is_empty() => {
                    // With no file to read again, the signal has its old meaning.
                    let Some(source) = self.source.clone() else { return Ok(()) };
                    self.systemd.notify(Notice::Reloading);
                    reloads.spawn_blocking(move || Config::load(Some(&source)));
                    continue;
                }
                Some(loaded) = reloads.join_next() => self.reload(loaded.unwrap_or_else(|panic| Err(panic.into()))),
                death = self.slides.task_died() => return Err(death),
                _ = sources.terminate.recv() => return Ok(()),
                _ = sources.interrupt.recv() => return Ok(()),
                () = quit.notified() => return Ok(()),
            };
            self.handle(input).await;
        }
    }

    async fn shut_down(&mut self, sources: &mut Sources, death: Option<&PortTaskDied>) {
        self.handle(Input::Halt(SHUTTING_DOWN)).await;
        self.systemd.notify(Notice::Stopping);
        death.inspect(|death| error!(event = "port_task_died", "{death}"));
        info!(event = "shutdown", "stopping the slides");
        sources.requests.close();
        while let Some(Inbound { client, seq, request, .. }) = sources.requests.recv().await {
            match request {
                Request::Stop => self.handle(Input::Request { client: Client(client), seq, request }).await,
                _ => client.send(Reply::error(seq, Refusal::new(Code::Stopped, SHUTTING_DOWN))),
            }
        }
        while self.control.owes_acknowledgement() {
            let input = tokio::select! {
                Some(report) = sources.disk_reports.recv() => report,
                () = until(self.next_tick()) => Input::Tick,
            };
            self.handle(input).await;
        }
        sources.statuses.close();
        tokio::join!(self.slides.shutdown(), sleep(LAST_REPLIES));
    }

    fn next_tick(&self) -> Option<Instant> {
        self.control.deadline().map(|deadline| self.started + deadline)
    }

    /// A `resume` that was queued ahead of a `stop` must not undo it, even for a moment.
    fn unless_overtaken(&self, Inbound { client, seq, request, .. }: Inbound) -> Option<Input<Client>> {
        if (request == Request::Resume || wants_motion(&request)) && self.stop.is_raised() {
            let refusal = Refusal::new(Code::Stopped, ENDED_BY_STOP);
            client.send(Reply::error(seq, refusal.clone()));
            self.observer.tell(Event::Refused { seq, refusal });
            return None;
        }
        Some(Input::Request { client: Client(client), seq, request })
    }

    async fn handle(&mut self, input: Input<Client>) {
        let mut has_commanded = false;
        for action in self.control.handle(self.started.elapsed(), input) {
            if !matches!(action, Action::Command { .. }) && std::mem::take(&mut has_commanded) {
                // The ports write first: waking other threads can cost this one its core.
                tokio::task::yield_now().await;
            }
            match action {
                Action::Command { slide, id, command } => {
                    self.slides.command(slide, id, command);
                    has_commanded = true;
                }
                Action::AllowUnaskedHoming(is_allowed) => self.slides.allow_unasked_homing(is_allowed),
                Action::StoreStop(is_latched) => {
                    let report = self.disk_report.clone();
                    self.state_file.store_stop(is_latched, move |outcome| _ = report.send(Input::StopStored(outcome)));
                }
                Action::Recall(wanted) => self.recall(wanted),
                Action::Start(job) => self.worker.start(job),
                Action::Interrupt => self.worker.interrupt(),
                Action::Reply(client, reply) => client.0.send(reply),
                Action::Subscribe(client) => {
                    let client = Arc::downgrade(&client.0);
                    self.subscribers.retain(|other| other.strong_count() > 0 && !other.ptr_eq(&client));
                    self.subscribers.push(client);
                }
                Action::Tell(event, answered) => {
                    self.publish(&event, answered.as_ref());
                    self.observer.tell(event);
                }
            }
        }
        if has_commanded {
            tokio::task::yield_now().await;
        }
    }

    fn recall(&self, wanted: Recall) {
        let Some(path) = self.config.journal.as_ref().map(|journal| journal.path.clone()) else { return };
        let report = self.disk_report.clone();
        tokio::task::spawn_blocking(move || {
            let found = journal::recall(&path, &wanted).map_err(|error| error.to_string());
            _ = report.send(Input::Recalled(wanted.survey, found));
        });
    }

    fn publish(&self, event: &Event, answered: Option<&Client>) {
        for subscriber in self.subscribers.iter().filter_map(Weak::upgrade) {
            if !answered.is_some_and(|answered| Arc::ptr_eq(&answered.0, &subscriber)) {
                event.for_subscribers().into_iter().for_each(|reply| subscriber.send(reply));
            }
        }
    }

    fn reload(&mut self, loaded: anyhow::Result<Config>) -> Input<Client> {
        let applied = loaded.and_then(|new| {
            let keys = self.config.needing_restart(&new).join(", ");
            Ok((self.config.reloaded(new).map_err(anyhow::Error::msg)?, keys))
        });
        match applied {
            Ok((config, keys)) => {
                self.config = Arc::new(config);
                self.logging.set_level(&self.config.log);
                if !keys.is_empty() {
                    warn!(event = "restart_needed", keys, "a change to {keys} takes effect only after a restart");
                }
                info!(event = "reloaded", algorithm = self.config.solver.algorithm.name(), "reloaded the settings");
            }
            Err(fault) => error!(event = "reload_refused", "the old settings stay: {fault:#}"),
        }
        self.systemd.notify(Notice::Ready(self.status_line()));
        Input::Reconfigure(self.config.clone())
    }

    fn status_line(&self) -> String {
        status_line(&self.control.overview(self.started.elapsed()))
    }
}

async fn hung_up(client: Option<Client>) -> Client {
    let Some(client) = client else { return pending().await };
    client.0.hung_up().await;
    client
}

async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => pending().await,
    }
}
