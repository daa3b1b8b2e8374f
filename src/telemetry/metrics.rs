//! The Prometheus metrics. `docs/reference/logs.md` lists them.

use firmware_protocol::State;
use message::{Overview, Placement};
use optimizer::channel::watts_from_dbm;
use prometheus::core::Collector;
use prometheus::{
    Counter, GaugeVec, Histogram, HistogramOpts, IntCounter, IntCounterVec, Opts, Registry, TextEncoder,
    exponential_buckets,
};

use super::journal::JournalFigures;
use crate::config::Config;
use crate::control::Event;

/// Those that count events. The gauges are read afresh at each scrape.
pub struct Metrics {
    registry: Registry,
    solve: Histogram,
    settle: Histogram,
    travel: Counter,
    updates: IntCounterVec,
    errors: IntCounterVec,
    faults: IntCounterVec,
}

fn registered<M: Collector + Clone + 'static>(registry: &Registry, metric: M) -> prometheus::Result<M> {
    registry.register(Box::new(metric.clone())).map(|()| metric)
}

fn opts(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("movant")
}

impl Metrics {
    pub fn new(config: &Config) -> prometheus::Result<Self> {
        let registry = Registry::new();
        let histogram = |name, help, least| {
            let opts = HistogramOpts::from(opts(name, help)).buckets(exponential_buckets(least, 2.0, 14)?);
            registered(&registry, Histogram::with_opts(opts)?)
        };
        let counters = |name, help, labels| registered(&registry, IntCounterVec::new(opts(name, help), labels)?);
        let travel = opts("travel_meters_total", "Straight-line distance to each settled placement, over all slides.");
        let metrics = Metrics {
            solve: histogram("solve_duration_seconds", "From a parsed FRI to its plan.", 0.0005)?,
            settle: histogram("settle_duration_seconds", "From a parsed FRI to the last arrival.", 0.005)?,
            travel: registered(&registry, Counter::with_opts(travel)?)?,
            updates: counters("updates_total", "FRI updates that reached each stage.", &["stage"])?,
            errors: counters("errors_total", "Error replies.", &["code"])?,
            faults: counters("slide_faults_total", "Times that a slide entered a fault state.", &["user", "state"])?,
            registry,
        };
        // A series that starts at 1 hides that first event from `increase`.
        for stage in ["accepted", "superseded", "settled"] {
            metrics.updates.with_label_values(&[stage]);
        }
        for slide in &config.slides {
            for state in State::ALL.into_iter().filter(|state| state.is_fault()) {
                metrics.faults.with_label_values(&[slide.user.as_str(), state.name()]);
            }
        }
        Ok(metrics)
    }

    pub fn record(&self, event: &Event) {
        match event {
            Event::Accepted(_) => self.updates.with_label_values(&["accepted"]).inc(),
            Event::Superseded { .. } => self.updates.with_label_values(&["superseded"]).inc(),
            Event::Planned { placement, .. } => self.solve.observe(placement.solve_ms / 1e3),
            Event::Settled { placement, asked, .. } => {
                self.updates.with_label_values(&["settled"]).inc_by((*asked).into());
                self.settle.observe(placement.settle_ms.unwrap_or_default() / 1e3);
                self.travel.inc_by(placement.travel_m);
            }
            Event::Refused { refusal, .. } => self.errors.with_label_values(&[refusal.code.name()]).inc(),
            Event::StateChanged { slide, state } if state.is_fault() => {
                self.faults.with_label_values(&[slide.user.as_str(), state.name()]).inc();
            }
            _ => {}
        }
    }

    pub fn text(
        &self,
        overview: &Overview,
        settled: Option<&Placement>,
        journal: Option<JournalFigures>,
    ) -> prometheus::Result<String> {
        let now = Registry::new();
        let gauges = |name, help, labels| registered(&now, GaugeVec::new(opts(name, help), labels)?);
        let of = |figure: fn(&Placement) -> Option<f64>| settled.and_then(figure);
        let total_dbm = of(|own| own.total_power_dbm);
        let singles = [
            ("total_power_dbm", "Total transmit power in the last settled.", total_dbm),
            ("total_power_watts", "Total transmit power in the last settled.", total_dbm.map(watts_from_dbm)),
            ("origin_power_dbm", "The same with fixed antennas.", of(|own| own.origin_power_dbm)),
            (
                "sum_rate_bps_hz",
                "Under a rate goal: the sum of the rates in the last settled.",
                of(|own| own.sum_rate_bps_hz),
            ),
            ("min_rate_bps_hz", "Under a rate goal: the least of them.", of(|own| own.min_rate_bps_hz)),
            ("origin_rate_bps_hz", "The goal's own rate with fixed antennas.", of(|own| own.origin_rate_bps_hz)),
            (
                "unserved_users",
                "Users left out of the last settled.",
                settled.map(|settled| settled.unserved.len() as f64),
            ),
            ("fri_age_seconds", "Time since the last accepted FRI.", overview.fri_age_s),
            ("stopped", "1 while a stop is latched.", Some(overview.stopped.into())),
            ("journal_failing", "1 while the journal cannot be written.", journal.map(|now| now.is_failing.into())),
            ("journal_queue_bytes", "What waits to be written.", journal.map(|now| now.waiting_bytes as f64)),
        ];
        if let Some(journal) = journal {
            let lost = opts("journal_lost_records_total", "Records that the journal could not keep.");
            registered(&now, IntCounter::with_opts(lost)?)?.inc_by(journal.lost_records);
        }
        // What is not known is left out, rather than given as a false zero.
        for (name, help, value) in singles.into_iter().filter_map(|(name, help, value)| Some((name, help, value?))) {
            gauges(name, help, &[])?.with_label_values::<&str>(&[]).set(value);
        }
        let powers = gauges("user_power_dbm", "Each user's transmit power in the last settled.", &["user"])?;
        let rates = gauges("user_rate_bps_hz", "Each user's rate in the last settled.", &["user"])?;
        for user in settled.iter().flat_map(|settled| &settled.users) {
            powers.with_label_values(&[&user.id]).set(user.power_dbm);
            rates.with_label_values(&[&user.id]).set(user.rate_bps_hz);
        }
        let goals = gauges("goal", "1 for the goal and the link of the last settled.", &["goal", "link"])?;
        settled.inspect(|settled| goals.with_label_values(&[settled.goal.name(), settled.link.name()]).set(1.0));
        let help = "Where each antenna of a moving array stood in the last settled.";
        let array = gauges("bs_position_meters", help, &["antenna", "axis"])?;
        for (antenna, position_m) in settled.iter().flat_map(|settled| settled.array_m()).enumerate() {
            for (axis, metres) in ["x", "y", "z"].into_iter().zip(&position_m) {
                array.with_label_values(&[&antenna.to_string(), axis]).set(*metres);
            }
        }
        let states = gauges("slide_state", "1 for the state that the slide is in.", &["user", "state"])?;
        for slide in &overview.slides {
            for state in State::ALL.map(State::name) {
                states.with_label_values(&[slide.user.as_str(), state]).set((slide.state == state).into());
            }
        }
        TextEncoder::new().encode_to_string(&[self.registry.gather(), now.gather()].concat())
    }
}
