//! What is connected to one port.

use crate::generic::GenericSlide;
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

/// What is on a port, in any protocol. [`Port`] cannot grow, since callers match on it exhaustively.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Equipment {
    /// As [`Port::Grbl`].
    Grbl(Spec),
    /// As [`Port::Zaber`].
    Zaber(Vec<ZaberSlide>),
    /// One stage that speaks the generic protocol.
    Generic(GenericSlide),
}

impl Equipment {
    /// The port's slides, in the order of their indices.
    pub fn specs(&self) -> Vec<&Spec> {
        match self {
            Equipment::Grbl(spec) | Equipment::Generic(GenericSlide { spec, .. }) => vec![spec],
            Equipment::Zaber(slides) => slides.iter().map(|slide| &slide.spec).collect(),
        }
    }
}

impl From<Port> for Equipment {
    fn from(port: Port) -> Self {
        match port {
            Port::Grbl(spec) => Equipment::Grbl(spec),
            Port::Zaber(slides) => Equipment::Zaber(slides),
        }
    }
}
