//! Where log records go, and in what form.

mod journald;
mod queue;

use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use anyhow::Context;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, Registry, fmt, reload};

use crate::config::{Log, LogFormat};
use journald::Journald;
use queue::LogQueue;

/// How long the end of the daemon waits for the log's reader.
const FLUSH: Duration = Duration::from_secs(1);

/// No thread that logs ever waits for the reader. Flushes the log when dropped.
pub struct Logging {
    filter: reload::Handle<Targets, Registry>,
    queue: LogQueue,
}

impl Logging {
    pub fn start(log: &Log) -> anyhow::Result<Logging> {
        let connect = || Journald::connect(journald::SOCKET.as_ref());
        let journald = match log.format {
            LogFormat::Journal => Some(connect().context("log.format is \"journal\", but journald is not running")?),
            LogFormat::Auto if stderr_is_journal() => connect().ok(),
            _ => None,
        };
        let (queue, output) = match journald {
            Some(journald) => (journald.queue.clone(), journald.boxed()),
            None => {
                // Its own descriptor, so that a stalled write holds no lock that another thread could want.
                let mut stderr = stderr_file()?;
                let (queue, is_terminal) =
                    (LogQueue::spawn(move |line| stderr.write_all(line))?, io::stderr().is_terminal());
                let writer = queue.clone();
                let lines = fmt::layer().with_writer(move || writer.clone()).with_target(false);
                let is_text = log.format == LogFormat::Text || (log.format == LogFormat::Auto && is_terminal);
                (
                    queue,
                    if is_text {
                        lines.with_ansi(is_terminal).boxed()
                    } else {
                        lines.json().flatten_event(true).boxed()
                    },
                )
            }
        };
        let (filter, handle) = reload::Layer::new(log.filter().unwrap_or_default());
        tracing_subscriber::registry().with(filter).with(output).try_init()?;
        // The usual hook writes to standard error from the thread that panics, which may be the one that halts the slides.
        std::panic::set_hook(Box::new(|panic| tracing::error!(event = "panic", "please report this: movant {panic}")));
        Ok(Logging { filter: handle, queue })
    }

    pub fn set_level(&self, log: &Log) {
        // This fails only if the subscriber is gone, and with it any place to say so.
        let _ = self.filter.reload(log.filter().unwrap_or_default());
    }
}

impl Drop for Logging {
    fn drop(&mut self) {
        self.queue.drain(FLUSH);
    }
}

fn stderr_file() -> io::Result<std::fs::File> {
    io::stderr().as_fd().try_clone_to_owned().map(Into::into)
}

/// `JOURNAL_STREAM` is inherited by programs whose output goes elsewhere, so it has to match.
fn stderr_is_journal() -> bool {
    let stderr = stderr_file().and_then(|file| file.metadata());
    stderr.is_ok_and(|stderr| std::env::var("JOURNAL_STREAM") == Ok(format!("{}:{}", stderr.dev(), stderr.ino())))
}
