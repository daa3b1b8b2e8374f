//! Feeds `Control` and carries out what it decides.

use std::future::pending;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::Duration;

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
use crate::control::{Action, Control, ENDED_BY_STOP, Event, Input, SHUTTING_DOWN};
use crate::message::{Code, Refusal, Reply, Request};
use crate::ports::Slides;
use crate::server::{Inbound, Outbox, StopSignal};
use crate::telemetry::Observer;

type Client = Arc<Outbox>;

pub struct ControlLoop {
    runtime: Runtime,
    sources: Sources,
    state: State,
}

struct Sources {
    requests: mpsc::Receiver<Inbound>,
    terminate: Signal,
    interrupt: Signal,
    hang_up: Signal,
}

struct State {
    config: Arc<Config>,
    source: Option<PathBuf>,
    started: Instant,
    control: Control<Client>,
    stop: Arc<StopSignal>,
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
        observer: Observer,
        logging: Logging,
    ) -> std::io::Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let sources = {
            let _context = runtime.enter();
            Sources {
                requests,
                terminate: signal(SignalKind::terminate())?,
                interrupt: signal(SignalKind::interrupt())?,
                hang_up: signal(SignalKind::hangup())?,
            }
        };
        let state = State {
            control: Control::new(config.clone()),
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
        Ok(ControlLoop { runtime, sources, state })
    }

    pub fn run(mut self, quit: &Notify) {
        self.runtime.block_on(self.state.run(&mut self.sources, quit));
        self.state.observer.flush();
        info!(event = "exit", "exiting");
        self.runtime.shutdown_timeout(Duration::from_millis(500));
    }
}

impl State {
    async fn run(&mut self, sources: &mut Sources, quit: &Notify) {
        let (status_sender, mut statuses) = mpsc::channel(256);
        let slides = Slides::spawn(&self.config.slides, &self.config.state_file, status_sender);
        let heartbeat_period = self.systemd.heartbeat_period();
        let mut heartbeat = heartbeat_period.map(|period| Instant::now() + period);
        let mut reloads = JoinSet::new();
        self.systemd.notify(Notice::Ready(self.status_line()));
        loop {
            let input = tokio::select! {
                () = self.stop.raised() => Input::Halt(ENDED_BY_STOP),
                Some(inbound) = sources.requests.recv() => match self.unless_overtaken(inbound) {
                    Some(input) => input,
                    None => continue,
                },
                Some((slide, status)) = statuses.recv() => Input::Slide(slide, status),
                Some(outcome) = self.worker.outcome() => Input::Done(outcome),
                () = until(self.control.deadline().map(|deadline| self.started + deadline)) => Input::Tick,
                () = until(heartbeat) => {
                    heartbeat = heartbeat_period.map(|period| Instant::now() + period);
                    if !self.worker.is_stuck() {
                        self.systemd.notify(Notice::Heartbeat(self.status_line()));
                    }
                    continue;
                }
                _ = sources.hang_up.recv(), if reloads.is_empty() => {
                    // With no file to read again, the signal has its old meaning.
                    let Some(source) = self.source.clone() else { break };
                    self.systemd.notify(Notice::Reloading);
                    reloads.spawn_blocking(move || Config::load(Some(&source)));
                    continue;
                }
                Some(loaded) = reloads.join_next() => self.reload(loaded.unwrap_or_else(|panic| Err(panic.into()))),
                _ = sources.terminate.recv() => break,
                _ = sources.interrupt.recv() => break,
                () = quit.notified() => break,
            };
            self.handle(input, &slides).await;
        }

        self.systemd.notify(Notice::Stopping);
        info!(event = "shutdown", "stopping the slides");
        self.handle(Input::Halt(SHUTTING_DOWN), &slides).await;
        sources.requests.close();
        while let Some(Inbound { client, seq, .. }) = sources.requests.recv().await {
            client.send(Reply::error(seq, Refusal::new(Code::Stopped, SHUTTING_DOWN)));
        }
        let discard = async {
            while statuses.recv().await.is_some() {}
            pending().await
        };
        // The pause lets the last replies out.
        tokio::select! {
            _ = async { tokio::join!(slides.shutdown(), sleep(Duration::from_millis(50))) } => {}
            () = discard => {}
        }
    }

    /// A `resume` that was queued ahead of a `stop` must not undo it, even for a moment.
    fn unless_overtaken(&self, Inbound { client, seq, request, .. }: Inbound) -> Option<Input<Client>> {
        let wants_motion =
            matches!(request, Request::Resume | Request::Fri(_) | Request::Move { .. } | Request::Home { .. });
        if wants_motion && self.stop.is_raised() {
            let refusal = Refusal::new(Code::Stopped, ENDED_BY_STOP);
            client.send(Reply::error(seq, refusal.clone()));
            self.observer.tell(Event::Refused { seq, refusal });
            return None;
        }
        Some(Input::Request { client, seq, request })
    }

    async fn handle(&mut self, input: Input<Client>, slides: &Slides) {
        let mut has_commanded = false;
        for action in self.control.handle(self.started.elapsed(), input) {
            if !matches!(action, Action::Command { .. }) && std::mem::take(&mut has_commanded) {
                // The ports write first: waking other threads can cost this one its core.
                tokio::task::yield_now().await;
            }
            match action {
                Action::Command { slide, id, command } => {
                    slides.command(slide, id, command);
                    has_commanded = true;
                }
                Action::Start(job) => self.worker.start(job),
                Action::Interrupt => self.worker.interrupt(),
                Action::Reply(client, reply) => client.send(reply),
                Action::Subscribe(client) => {
                    let client = Arc::downgrade(&client);
                    self.subscribers.retain(|other| other.strong_count() > 0 && !other.ptr_eq(&client));
                    self.subscribers.push(client);
                }
                Action::Tell(event, answered) => {
                    self.publish(&event, answered.as_ref());
                    self.observer.tell(event);
                }
            }
        }
    }

    fn publish(&self, event: &Event, answered: Option<&Client>) {
        for subscriber in self.subscribers.iter().filter_map(Weak::upgrade) {
            if !answered.is_some_and(|answered| Arc::ptr_eq(answered, &subscriber)) {
                event.for_subscribers().into_iter().for_each(|reply| subscriber.send(reply));
            }
        }
    }

    fn reload(&mut self, loaded: anyhow::Result<Config>) -> Input<Client> {
        match loaded {
            Ok(new) => {
                let keys = self.config.needing_restart(&new).join(", ");
                self.config = Arc::new(self.config.reloaded(new));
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

async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => pending().await,
    }
}
