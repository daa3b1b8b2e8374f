//! The client of a survey, which mostly measures and answers, and sometimes does not.

use std::time::Duration;

use firmware_protocol::sim::Rig;
use message::Request;
use rand::{Rng, RngExt};
use serde_json::Value;

use super::radio::{ExactRadio, request};

/// What the client is to do about the last `measure`, and when.
pub struct Surveyor {
    pub due: Duration,
    step: usize,
    slides: Vec<usize>,
    /// What it has measured and not yet sent.
    measured: Option<Value>,
}

pub enum Response {
    /// It has more to do when it is next `due`.
    Later(Option<Request>),
    Answers(Request),
    HangsUp,
    Stalls,
}

fn soon(now: Duration, rng: &mut impl Rng) -> Duration {
    now + Duration::from_micros(rng.random_range(1..100_000))
}

impl Surveyor {
    pub fn asked(step: usize, slides: Vec<usize>, now: Duration, rng: &mut impl Rng) -> Surveyor {
        Surveyor { due: soon(now, rng), step, slides, measured: None }
    }

    pub fn act(&mut self, radio: &ExactRadio, rigs: &[Rig], rng: &mut impl Rng) -> Response {
        self.due = soon(self.due, rng);
        let Some(mut answer) = self.measured.clone() else {
            self.measured = Some(radio.measure(self.slides.iter().copied(), rigs));
            return Response::Later(None);
        };
        answer["step"] = self.step.into();
        match rng.random_range(0..40) {
            0 => return Response::HangsUp,
            1 => return Response::Stalls,
            2 => answer["step"] = (self.step + 1).into(),
            3 => answer["users"][0]["id"] = "stranger".into(),
            _ => return Response::Answers(request(&answer)),
        }
        Response::Later(Some(request(&answer)))
    }
}
