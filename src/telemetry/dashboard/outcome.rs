//! How the last request ended: with a placement that stands, in a failure, or refused with nothing changed.

use std::sync::Arc;

use message::{Code, Placement, Refusal, Seq, SlideStatus};
use serde_json::{Value, json};

use crate::control::Event;

/// How control begins to quote a slide's state, and the advice for it, in a reason or an error.
const QUOTED_STATE: &str = "its slide's state is ";

#[derive(Clone)]
pub struct DatedRefusal {
    pub time_s: f64,
    pub seq: Seq,
    pub refusal: Refusal,
}

impl DatedRefusal {
    /// Once every slide has recovered, it keeps its cause and loses its advice.
    pub fn shown(&self, slides: &[SlideStatus]) -> Value {
        let message = match self.refusal.message.split_once(QUOTED_STATE) {
            Some((start, quoted)) if !has_fault(slides) => {
                let cause = quoted.split_once("; ").map_or(quoted, |(cause, _cure)| cause);
                format!("{start}its slide's state was {cause}. It has recovered since")
            }
            _ => self.refusal.message.clone(),
        };
        json!({"time_s": self.time_s, "seq": self.seq, "code": self.refusal.code, "message": message})
    }
}

#[derive(Default)]
pub struct Outcomes {
    /// The last `settled`, until a failure or a survey makes its figures void.
    pub standing: Option<Arc<Placement>>,
    /// Why no placement stands.
    pub failure: Option<DatedRefusal>,
    /// The last message since `standing` that was refused, and left it as it was.
    refused: Option<DatedRefusal>,
    /// The `seq` of the update that is being served.
    serving: Option<Seq>,
}

impl Outcomes {
    /// Says whether the event is a failure. `ends_survey` is whether it has ended one.
    pub fn record(&mut self, time_s: f64, event: &Event, ends_survey: bool) -> bool {
        match event {
            Event::Accepted(update) => self.serving = Some(update.seq),
            Event::SurveyBegun { .. } | Event::Surveying { .. } => *self = Outcomes::default(),
            Event::Settled { update, placement, .. } => {
                let serving = self.serving.filter(|seq| *seq != update.seq);
                *self = Outcomes { standing: Some(placement.clone()), serving, ..Outcomes::default() };
            }
            // A stop has its own banner, which goes when it is lifted.
            Event::Refused { refusal: Refusal { code: Code::Stopped, .. }, .. } => self.serving = None,
            Event::Refused { seq, refusal } => {
                let dated = Some(DatedRefusal { time_s, seq: *seq, refusal: refusal.clone() });
                let ends_update = self.serving.is_some_and(|serving| ends(serving, *seq, refusal));
                if ends_survey || ends_update || matches!(refusal.code, Code::Infeasible | Code::Internal) {
                    *self = Outcomes { failure: dated, ..Outcomes::default() };
                    return true;
                }
                self.refused = dated;
            }
            _ => {}
        }
        false
    }

    /// A `move` or a `home` that a slide's fault ended is no news once the fault is over.
    pub fn refused(&self, slides: &[SlideStatus]) -> Option<&DatedRefusal> {
        self.refused.as_ref().filter(|dated| dated.refusal.code != Code::SlideFault || has_fault(slides))
    }

    /// Why the slide's user is not served, without advice that no longer holds.
    pub fn why_unserved(&self, slide: &SlideStatus) -> Option<&str> {
        let of_failure = self.failure.iter().flat_map(|failure| &failure.refusal.unserved);
        let mut unserved = self.standing.iter().flat_map(|placement| &placement.unserved).chain(of_failure);
        let reason = &unserved.find(|user| user.id == slide.user)?.reason;
        Some(match reason.split_once(QUOTED_STATE) {
            Some((_, quoted)) if !quoted.starts_with(&slide.state) => {
                "its slide was out of use when the users were last placed or surveyed"
            }
            _ => reason,
        })
    }
}

/// Whether a refusal with `seq` is the final reply to the request `under_way`. With no `seq` to tell them apart, a
/// message that is turned away is taken for some other one.
pub fn ends(under_way: Seq, seq: Seq, refusal: &Refusal) -> bool {
    let is_turned_away = matches!(refusal.code, Code::Invalid | Code::TooLarge | Code::Busy | Code::Unauthorized);
    under_way == seq && (seq.is_some() || !is_turned_away)
}

fn has_fault(slides: &[SlideStatus]) -> bool {
    slides.iter().any(|slide| slide.advice.is_some())
}
