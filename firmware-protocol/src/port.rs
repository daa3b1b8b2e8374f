//! What is connected to one port.

use crate::spec::Spec;
use crate::zaber::ZaberSlide;

/// What is on a port.
#[derive(Clone, Debug, PartialEq)]
pub enum Port {
    /// One slide on a Grbl 1.1, grblHAL or FluidNC controller.
    Grbl(Spec),
    /// The slides on one Zaber daisy chain.
    Zaber(Vec<ZaberSlide>),
}

impl Port {
    /// The port's slides, in the order of their indices.
    pub fn specs(&self) -> Vec<&Spec> {
        match self {
            Port::Grbl(spec) => vec![spec],
            Port::Zaber(slides) => slides.iter().map(|slide| &slide.spec).collect(),
        }
    }
}
