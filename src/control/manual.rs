//! `move` and `home`: an operator's orders to single slides.

use firmware_protocol::{Command, State};
use optimizer::channel::Point;

use super::slide::millimetres;
use super::{Asker, Control};
use crate::message::{Body, Code, Refusal, Seq};

/// A `move` or `home` that is yet to be answered.
pub struct Errand<C> {
    pub asker: Asker<C>,
    kind: Kind,
    /// The slides still at it, each with the id of its command.
    pending: Vec<(usize, u64)>,
    done: Vec<usize>,
    failures: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Move { clamped: bool },
    Home,
}

impl<C: Clone> Control<C> {
    pub(super) fn move_slide(&mut self, asker: &Asker<C>, user: &str, asked_m: Point) -> Result<(), Refusal> {
        let index = self.slide_of("user", user)?;
        let slide = &mut self.slides[index];
        if !slide.status.state.is_usable() || slide.is_told_to_home() {
            return Err(Refusal::new(Code::SlideFault, format!("{user} cannot move, as {}", slide.condition())));
        }
        slide.held = true;
        let target_m = self.config.travel_m(index).clamp(asked_m);
        let kind = Kind::Move { clamped: (target_m - asked_m).amax() > 1e-12 };
        self.send_errand(asker, kind, &[index], Command::MoveTo(millimetres(target_m)));
        Ok(())
    }

    pub(super) fn home(&mut self, asker: &Asker<C>, user: Option<&str>) -> Result<(), Refusal> {
        let slides = match user {
            Some(user) => vec![self.slide_of("user", user)?],
            None => (0..self.slides.len()).collect(),
        };
        self.send_errand(asker, Kind::Home, &slides, Command::Home);
        self.conclude_errands();
        Ok(())
    }

    fn send_errand(&mut self, asker: &Asker<C>, kind: Kind, slides: &[usize], command: Command) {
        let pending = slides.iter().map(|&slide| (slide, self.replace_order(slide, command, asker.seq))).collect();
        self.errands.push(Errand { asker: asker.clone(), kind, pending, done: Vec::new(), failures: Vec::new() });
        for &slide in slides {
            self.reconsider(slide, true);
        }
    }

    /// Commands a slide, superseding the errand that it was on.
    pub(super) fn replace_order(&mut self, slide: usize, command: Command, by: Seq) -> u64 {
        let id = self.command(slide, command);
        let needs_it = |errand: &Errand<C>| errand.pending.iter().any(|(pending, _)| *pending == slide);
        if let Some(index) = self.errands.iter().position(needs_it) {
            let errand = self.errands.remove(index);
            self.supersede(&errand.asker, by);
        }
        id
    }

    pub(super) fn conclude_errands(&mut self) {
        for mut errand in std::mem::take(&mut self.errands) {
            for (index, _) in errand.pending.extract_if(.., |(slide, id)| self.slides[*slide].status.finished >= *id) {
                let slide = &self.slides[index];
                errand.done.push(index);
                if slide.status.state != State::Ready {
                    errand.failures.push(format!(
                        "{} failed, and {}",
                        self.config.slides[index].user,
                        slide.condition()
                    ));
                }
            }
            if errand.pending.is_empty() {
                self.answer(errand);
            } else {
                self.errands.push(errand);
            }
        }
    }

    fn answer(&mut self, mut errand: Errand<C>) {
        if !errand.failures.is_empty() {
            return self.refuse(&errand.asker, Refusal::new(Code::SlideFault, errand.failures.join("; ")));
        }
        errand.done.sort_unstable();
        let mut slides: Vec<_> = errand.done.iter().map(|&slide| self.slides[slide].report()).collect();
        let body = match errand.kind {
            Kind::Home => Some(Body::Homed { slides }),
            Kind::Move { clamped } => slides
                .pop()
                .and_then(|slide| Some(Body::Moved { position_m: slide.position_m?, user: slide.user, clamped })),
        };
        let unread = || Body::Error(Refusal::new(Code::SlideFault, "the slide arrived but gave no position"));
        self.reply(&errand.asker, body.unwrap_or_else(unread));
    }
}
