//! The goal's figure, and how many it served, over the whole run, in bounded memory.

use message::Placement;
use optimizer::solver::Goal;
use serde::Serialize;

/// Even, so that all but the first sample can be thinned in pairs.
const MOST_SAMPLES: usize = 400;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Sample {
    time_s: f64,
    total_dbm: Option<f64>,
    origin_dbm: Option<f64>,
    goal: Goal,
    /// Under a rate goal: its figure, with movable and with fixed antennas.
    rate_bps_hz: Option<f64>,
    origin_rate_bps_hz: Option<f64>,
    /// With those whom the sum rate switches off, since that is no shortfall.
    served: usize,
    users: usize,
    /// Changes whenever other users are served. Totals can be compared only within one group.
    group: u64,
    /// Whether a request failed or a user was unserved, here or in a sample that was thinned out just before.
    shortfall: bool,
}

/// Thins itself as it fills. The newest sample is always there, and no shortfall is lost.
#[derive(Default)]
pub struct History {
    samples: Vec<Sample>,
    spacing_s: f64,
    group: u64,
    served: Vec<String>,
}

impl History {
    pub fn settle(&mut self, time_s: f64, placement: &Placement) {
        let switched_off = placement.unserved.iter().filter(|user| user.is_switched_off());
        let counted = placement.users.iter().map(|user| &user.id).chain(switched_off.map(|user| &user.id));
        let mut served: Vec<_> = counted.cloned().collect();
        served.sort_unstable();
        self.group += u64::from(served != self.served);
        self.served = served;
        self.push(Sample {
            time_s,
            total_dbm: placement.total_power_dbm,
            origin_dbm: placement.origin_power_dbm,
            goal: placement.goal,
            rate_bps_hz: placement.figure().filter(|_| placement.goal.is_rate()),
            origin_rate_bps_hz: placement.origin_rate_bps_hz,
            served: self.served.len(),
            users: placement.users.len() + placement.unserved.len(),
            group: self.group,
            shortfall: placement.unserved.iter().any(|user| !user.is_switched_off()),
        });
    }

    /// A failure has no users.
    pub fn fail(&mut self, time_s: f64) {
        self.push(Sample { time_s, shortfall: true, ..Sample::default() });
    }

    fn push(&mut self, mut sample: Sample) {
        if let [.., before, last] = self.samples[..]
            && (0.0..self.spacing_s).contains(&(last.time_s - before.time_s))
        {
            self.samples.pop();
            sample.shortfall |= last.shortfall;
        }
        self.samples.push(sample);
        if self.samples.len() > MOST_SAMPLES {
            let later = |pair: &[Sample]| Sample { shortfall: pair[0].shortfall || pair[1].shortfall, ..pair[1] };
            self.samples = self.samples[..1].iter().copied().chain(self.samples[1..].chunks(2).map(later)).collect();
            self.spacing_s = (sample.time_s - self.samples[0].time_s) / self.samples.len() as f64;
        }
    }

    pub fn samples(&self) -> &[Sample] {
        &self.samples
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_night_of_updates_keeps_both_ends_an_even_spread_and_each_shortfall() {
        let (mut history, shortfalls) = (History::default(), [123_457, 700_001]);
        for n in 0..1_000_000 {
            history.push(Sample { time_s: n.into(), shortfall: shortfalls.contains(&n), ..Sample::default() });
        }
        let times: Vec<f64> = history.samples().iter().map(|sample| sample.time_s).collect();
        assert!(times.len() <= MOST_SAMPLES);
        assert_eq!((times[0], times[times.len() - 1]), (0.0, 999_999.0));
        assert!(times.windows(2).all(|pair| pair[1] - pair[0] < 10_000.0));
        let marked: Vec<_> = history.samples().iter().filter(|sample| sample.shortfall).collect();
        assert_eq!(marked.len(), shortfalls.len());
        assert!(marked.iter().zip(shortfalls).all(|(mark, n)| (0.0..10_000.0).contains(&(mark.time_s - f64::from(n)))));
    }
}
