//! Where log records go, and in what form.

use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;

use anyhow::Context;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, Registry, fmt, reload};

use crate::config::{Log, LogFormat};

/// Flushes the log when dropped.
pub struct Logging {
    filter: reload::Handle<Targets, Registry>,
    _flush: WorkerGuard,
}

impl Logging {
    pub fn start(log: &Log) -> anyhow::Result<Logging> {
        // A reader that stalls loses lines; it must not stall the slides.
        let (stderr, flush) = NonBlockingBuilder::default().buffered_lines_limit(8192).finish(io::stderr());
        let journal = || tracing_journald::layer().map(|layer| layer.with_field_prefix(None));
        let is_terminal = io::stderr().is_terminal();
        let lines = fmt::layer().with_writer(stderr).with_target(false);
        let output = match (log.format, stderr_is_journal().then(journal)) {
            (LogFormat::Auto, Some(Ok(journal))) => journal.boxed(),
            (LogFormat::Journal, _) => {
                journal().context("log.format is \"journal\", but journald is not running")?.boxed()
            }
            (LogFormat::Text, _) => lines.with_ansi(is_terminal).boxed(),
            (LogFormat::Auto, _) if is_terminal => lines.boxed(),
            (LogFormat::Auto | LogFormat::Json, _) => lines.json().flatten_event(true).boxed(),
        };
        let (filter, handle) = reload::Layer::new(log.filter().unwrap_or_default());
        tracing_subscriber::registry().with(filter).with(output).try_init()?;
        Ok(Logging { filter: handle, _flush: flush })
    }

    pub fn set_level(&self, log: &Log) {
        // This fails only if the subscriber is gone, and with it any place to say so.
        let _ = self.filter.reload(log.filter().unwrap_or_default());
    }
}

/// `JOURNAL_STREAM` is inherited by programs whose output goes elsewhere, so it has to match.
fn stderr_is_journal() -> bool {
    let stderr = io::stderr().as_fd().try_clone_to_owned().and_then(|fd| std::fs::File::from(fd).metadata());
    stderr.is_ok_and(|stderr| std::env::var("JOURNAL_STREAM") == Ok(format!("{}:{}", stderr.dev(), stderr.ino())))
}
