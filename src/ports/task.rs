//! The task of one port: commands in; statuses, warnings and the state file out.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use firmware_protocol::{Command, Event, Finding, Severity, State, Status};
use tokio::sync::mpsc;

use super::mailbox::Mailbox;
use super::session::Session;
use super::state_file::StateFile;
use crate::config::slide::PortConfig;
use crate::throttle::Throttle;

/// Beyond this many statuses that nobody takes, a slide's older ones are dropped.
const STATUS_BACKLOG: usize = 64;

struct PortTask {
    session: Session,
    mailbox: Arc<Mailbox>,
    /// For each slide on the port, its index in the configuration and its user.
    slides: Vec<(usize, String)>,
    state_file: StateFile,
    saved: mpsc::UnboundedSender<usize>,
    unsaved: usize,
    outbox: VecDeque<(usize, Status)>,
    in_motion: Vec<bool>,
    warnings: Throttle,
}

pub(super) async fn run(
    config: PortConfig,
    users: Vec<String>,
    mailbox: Arc<Mailbox>,
    state_file: StateFile,
    statuses: mpsc::Sender<(usize, Status)>,
) {
    let memories: Vec<_> = config.slides.iter().map(|&slide| state_file.recall(slide)).collect();
    let (saved, mut saves) = mpsc::unbounded_channel();
    let mut task = PortTask {
        session: Session::new(config.driver(&memories), config.address),
        mailbox: mailbox.clone(),
        in_motion: vec![false; users.len()],
        slides: config.slides.into_iter().zip(users).collect(),
        state_file,
        saved,
        unsaved: 0,
        outbox: VecDeque::new(),
        warnings: Throttle::default(),
    };
    let mut closing = false;
    while !closing || task.unsaved > 0 || task.in_motion.contains(&true) {
        tokio::select! {
            biased;
            () = mailbox.rung() => {
                let now = task.session.now();
                task.session.driver.allow_unasked_homing(now, mailbox.allows_unasked_homing());
                closing |= mailbox.deliver(|slide, id, command| task.session.driver.command(now, slide, id, command));
            }
            Some(slide) = saves.recv() => {
                task.unsaved -= 1;
                task.session.driver.remembered(task.session.now(), slide);
            }
            room = statuses.reserve(), if !task.outbox.is_empty() => match room {
                Ok(room) => task.outbox.pop_front().into_iter().zip([room]).for_each(|(status, room)| room.send(status)),
                Err(_) => task.outbox.clear(),
            },
            event = task.session.next_event() => task.handle(event),
        }
        // Whether to end can only be judged once the driver has had its say.
        while closing && let Poll::Ready(event) = poll_fn(|context| Poll::Ready(task.session.poll_event(context))).await
        {
            task.handle(event);
        }
    }
    task.session.close().await;
}

/// Stands in for a task that has died, perhaps in mid-move: opens its port anew, and brings its slides to rest.
pub(super) async fn halt(config: PortConfig) {
    let mut session = Session::new(config.driver(&[]), config.address);
    let mut may_be_moving = vec![true; config.slides.len()];
    (0..may_be_moving.len()).for_each(|slide| session.driver.command(Duration::ZERO, slide, 1, Command::Stop));
    while may_be_moving.contains(&true) {
        if let Event::Status(slide, Status { state, .. }) = session.next_event().await {
            let is_unheard = matches!(state, State::Connecting | State::Disconnected | State::PortBusy | State::Silent);
            may_be_moving[slide] = is_unheard || matches!(state, State::Moving | State::Homing);
        }
    }
    session.close().await;
}

impl PortTask {
    fn handle(&mut self, event: Event) {
        match event {
            Event::Status(slide, status) => {
                let index = self.slides[slide].0;
                self.in_motion[slide] = matches!(status.state, State::Moving | State::Homing);
                if self.outbox.len() >= STATUS_BACKLOG {
                    self.outbox.retain(|&(queued, _)| queued != index);
                }
                self.outbox.push_back((index, status));
            }
            Event::Remember(slide, memory) => {
                self.unsaved += 1;
                let saved = self.saved.clone();
                // The state file logs its own failures, and the slide goes on without it.
                self.state_file.save(self.slides[slide].0, memory, move |_| _ = saved.send(slide));
            }
            Event::MoveStarted(slide) => {
                tracing::debug!(event = "serial_move", user = self.slides[slide].1)
            }
            Event::Warning(slide, finding) => self.warn(slide, &finding),
            // A fatal finding is the advice of a state, and is logged with it.
            Event::Surveyed(slide, findings) => {
                self.mailbox.abilities()[slide] = self.session.driver.abilities(slide);
                findings
                    .iter()
                    .filter(|finding| finding.severity != Severity::Fatal)
                    .for_each(|finding| self.warn(slide, finding));
            }
            Event::Open => {}
        }
    }

    fn warn(&mut self, slide: usize, finding: &Finding) {
        let (user, key) = (&self.slides[slide].1, format!("{slide} {}", finding.event));
        if let Some(suppressed) = self.warnings.admit(Instant::now(), &key) {
            tracing::warn!(event = finding.event, user, suppressed, "{}", finding.message);
        }
    }
}
