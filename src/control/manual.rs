//! A `move` or a `home`, from its commands to its reply.

use firmware_protocol::State;
use message::{Body, Code, Refusal};

use super::action::{Actions, Asker};
use super::slide::SlideView;

#[derive(Clone, Copy, PartialEq)]
pub enum ManualKind {
    Move { clamped: bool },
    Home,
}

/// A `move` or `home` that is yet to be answered.
pub struct ManualRequest<C> {
    pub asker: Asker<C>,
    kind: ManualKind,
    /// The slides that are still working on it, each with the id of its command.
    pending: Vec<(usize, u64)>,
    done: Vec<usize>,
    failures: Vec<String>,
}

impl<C: Clone> ManualRequest<C> {
    pub fn new(asker: Asker<C>, kind: ManualKind, commands: Vec<(usize, u64)>) -> Self {
        ManualRequest { asker, kind, pending: commands, done: Vec::new(), failures: Vec::new() }
    }

    pub fn waits_for(&self, slide: usize) -> bool {
        self.pending.iter().any(|(pending, _)| *pending == slide)
    }

    /// Replies if the last of its slides has finished, and says whether it did.
    pub fn answer_if_finished(&mut self, slides: &[SlideView], actions: &mut Actions<C>) -> bool {
        for (index, _) in self.pending.extract_if(.., |(slide, id)| slides[*slide].status.finished >= *id) {
            let slide = &slides[index];
            self.done.push(index);
            if slide.status.state != State::Ready {
                self.failures.push(format!("{} failed, and {}", slide.user, slide.condition()));
            }
        }
        if !self.pending.is_empty() {
            return false;
        }
        match self.outcome(slides) {
            Ok(body) => actions.reply(&self.asker, body),
            Err(message) => actions.refuse(&self.asker, Refusal::new(Code::SlideFault, message)),
        }
        true
    }

    fn outcome(&mut self, slides: &[SlideView]) -> Result<Body, String> {
        if !self.failures.is_empty() {
            return Err(self.failures.join("; "));
        }
        self.done.sort_unstable();
        let mut slides: Vec<_> = self.done.iter().map(|&slide| slides[slide].report()).collect();
        match self.kind {
            ManualKind::Home => Ok(Body::Homed { slides }),
            ManualKind::Move { clamped } => slides
                .pop()
                .and_then(|slide| Some(Body::Moved { position_m: slide.position_m?, user: slide.user, clamped }))
                .ok_or_else(|| "the slide arrived but gave no position".into()),
        }
    }
}
