//! A base station that measures the true channel wherever the carriages really are.

use firmware_protocol::sim::Rig;
use message::{Frame, Request, pairs};
use nalgebra::DVector;
use num_complex::Complex64;
use optimizer::channel::{Point, Scene};
use optimizer::scenario::Scenario;
use serde_json::{Value, json};

/// Cells small enough for a million schedules.
pub fn scenario(users: usize) -> Scenario {
    Scenario { n1: 2, n2: 2, users, paths: 3, aoas: 40, rate_bps_hz: 0.5, ..Scenario::default() }
}

/// It has no noise, so the audit can hold every measurement against the truth.
pub struct ExactRadio {
    pub truth: Scene,
}

impl ExactRadio {
    pub fn new(users: usize, seed: u64) -> ExactRadio {
        ExactRadio { truth: scenario(users).seeded(seed) }
    }

    pub fn channel(&self, slide: usize, position_m: Point) -> DVector<Complex64> {
        self.truth.channel(&self.truth.users[slide].paths, position_m)
    }

    /// A survey of the first `users`.
    pub fn survey(&self, users: usize, points: usize, refinements: usize) -> Request {
        let users =
            self.truth.users[..users].iter().map(|user| json!({"id": user.id, "rate_bps_hz": user.rate_bps_hz}));
        request(&json!({
            "type": "survey", "wavelength_m": self.truth.wavelength_m, "noise_dbm": scenario(0).noise_dbm,
            "points": points, "refinements": refinements, "users": users.collect::<Vec<_>>(),
        }))
    }

    /// A `measurement` of these slides' users, made now. It has no `step`.
    pub fn measure(&self, slides: impl Iterator<Item = usize>, rigs: &[Rig]) -> Value {
        let entry = |slide: usize| {
            let channel = self.channel(slide, Point::from(rigs[slide].true_position_mm(0)) / 1e3);
            json!({"id": self.truth.users[slide].id, "h": pairs(&channel)})
        };
        json!({"type": "measurement", "users": slides.map(entry).collect::<Vec<_>>()})
    }
}

pub fn request(message: &Value) -> Request {
    message::parse(Frame::Message(message.to_string().into())).unwrap().1
}
