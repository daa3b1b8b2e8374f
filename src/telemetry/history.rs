//! Total power over the whole run, in bounded memory.

use serde::Serialize;

const MOST_SAMPLES: usize = 400;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Sample {
    pub time_s: f64,
    pub total_dbm: Option<f64>,
    pub origin_dbm: Option<f64>,
}

/// Thins itself as it fills. The newest sample is always there.
#[derive(Default)]
pub struct History {
    samples: Vec<Sample>,
    spacing_s: f64,
}

impl History {
    pub fn push(&mut self, sample: Sample) {
        if let [.., before, last] = self.samples[..]
            && (0.0..self.spacing_s).contains(&(last.time_s - before.time_s))
        {
            self.samples.pop();
        }
        if self.samples.len() == MOST_SAMPLES {
            self.samples = self.samples.iter().step_by(2).copied().collect();
            self.spacing_s = (sample.time_s - self.samples[0].time_s) / self.samples.len() as f64;
        }
        self.samples.push(sample);
    }

    pub fn samples(&self) -> &[Sample] {
        &self.samples
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_night_of_updates_keeps_both_ends_and_an_even_spread() {
        let mut history = History::default();
        (0..1_000_000).for_each(|n| history.push(Sample { time_s: n.into(), total_dbm: None, origin_dbm: None }));
        let times: Vec<f64> = history.samples().iter().map(|sample| sample.time_s).collect();
        assert!(times.len() <= MOST_SAMPLES);
        assert_eq!((times[0], times[times.len() - 1]), (0.0, 999_999.0));
        assert!(times.windows(2).all(|pair| pair[1] - pair[0] < 10_000.0));
    }
}
