//! The frequencies of a wide-band measurement, and the band that they can vouch for.

use super::numbers::Numbers;
use super::{Refusal, limits};

/// Frequencies this close are one. It forgives offsets that were computed twice, or printed with few digits.
const SAME_HZ: f64 = 0.5;
/// Wavelengths this close are one, as when one message gives the carrier and another a rounded wavelength.
const SAME_WAVELENGTH: f64 = 1e-3;
/// A narrower span was given in MHz or GHz, or as indices.
const LEAST_SPAN_HZ: f64 = 1e4;
/// The part of a band that may lie unmeasured at each edge, as an OFDM signal's guard does.
const GUARD: f64 = 0.125;

/// Whether measurements at these two wavelengths can be pooled.
pub fn is_same_carrier(this_m: f64, that_m: f64) -> bool {
    (this_m / that_m - 1.0).abs() <= SAME_WAVELENGTH
}

/// Offsets from the carrier, in the order given. There are none in a narrow band.
pub struct Subcarriers(pub Vec<f64>);

impl Subcarriers {
    pub(super) fn read(offsets_hz: &Numbers) -> Result<Subcarriers, Refusal> {
        if !offsets_hz.is_absent() && !offsets_hz.fits(&[offsets_hz.values.len()]) {
            let shape = offsets_hz.describe();
            return Err(Refusal::invalid(format!(
                "subcarriers_hz is {shape}: send one list of offsets from the carrier"
            )));
        }
        Subcarriers::new(offsets_hz.values.clone())
    }

    pub fn new(offsets_hz: Vec<f64>) -> Result<Subcarriers, Refusal> {
        if offsets_hz.len() <= 1 {
            return Ok(Subcarriers(Vec::new()));
        }
        let (field, cure) = ("subcarriers_hz", "keep every second or fourth");
        limits::at_most(limits::SUBCARRIERS, offsets_hz.len(), field, "subcarriers", cure)?;
        let mut sorted = offsets_hz.clone();
        sorted.sort_by(f64::total_cmp);
        let span_hz = sorted[sorted.len() - 1] - sorted[0];
        if !(LEAST_SPAN_HZ..1e13).contains(&span_hz) {
            return Err(Refusal::invalid(format!(
                "{field} spans {span_hz:?} Hz: give offsets from the carrier in hertz, not MHz or indices (5 MHz is 5e6)"
            )));
        }
        match sorted.windows(2).find(|pair| pair[1] - pair[0] < SAME_HZ) {
            Some(pair) => {
                Err(Refusal::invalid(format!("{field} holds {:?} twice: give each subcarrier once", pair[0])))
            }
            None => Ok(Subcarriers(offsets_hz)),
        }
    }

    pub fn are_same(these: &[f64], those: &[f64]) -> bool {
        these.len() == those.len() && these.iter().zip(those).all(|(this, that)| (this - that).abs() < SAME_HZ)
    }

    /// The band to place for: `asked`, or else all that the subcarriers cover. Zero is the carrier alone.
    pub fn bandwidth_hz(&self, asked: Option<f64>) -> Result<f64, Refusal> {
        let (Some(low), Some(high)) =
            (self.0.iter().copied().reduce(f64::min), self.0.iter().copied().reduce(f64::max))
        else {
            let message = "bandwidth_hz needs subcarriers_hz, since one frequency says nothing of a band: \
                           measure each subcarrier, or leave bandwidth_hz out";
            return if asked.is_some_and(|hertz| hertz > 0.0) { Err(Refusal::invalid(message)) } else { Ok(0.0) };
        };
        // Each subcarrier stands for a strip as wide as their mean spacing.
        let spacing = (high - low) / (self.0.len() - 1) as f64;
        let (low, high) = (low - spacing / 2.0, high + spacing / 2.0);
        let bandwidth = asked.unwrap_or(high - low);
        let unmeasured = f64::max(bandwidth / 2.0 + low, bandwidth / 2.0 - high);
        if unmeasured > spacing.max(GUARD * bandwidth) {
            return Err(Refusal::invalid(format!(
                "subcarriers_hz covers {low:.4e} to {high:.4e} Hz, but the band reaches {:.4e} Hz to each side of the \
                 carrier: give offsets from a carrier at the middle of the sweep, and a bandwidth_hz that they cover",
                bandwidth / 2.0
            )));
        }
        Ok(bandwidth)
    }
}
