//! What has to outlive the daemon: a latched stop, faults that wait for an operator, and whether
//! the counters of a slide without switches can be trusted. A thread of its own writes the file.

mod format;
mod machines;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use firmware_protocol::Memory;

use crate::config::slide::SlideConfig;
use format::{Contents, Entry};

/// The pause after a write that failed.
const RETRY: Duration = Duration::from_secs(5);
/// Another movant holds the lock for one write. Whoever holds it for longer than these tries take is ignored.
const LOCK_TRIES: u32 = 50;
const LOCK_PAUSE: Duration = Duration::from_millis(10);

/// Hears that a write has ended, or why it failed.
type Receipt = Box<dyn FnOnce(Result<(), String>) + Send>;

enum Change {
    /// Only bring the file up to date with the configuration.
    Nothing,
    Stop(bool),
    Memory(usize, Memory),
}

/// What the file held at the start, and the way to change it. Slides are named by their index in
/// the configuration.
#[derive(Clone)]
pub struct StateFile {
    at_start: Arc<Contents>,
    /// The index of the slide that this handle calls 0.
    first_slide: usize,
    changes: mpsc::Sender<(Change, Receipt)>,
}

impl StateFile {
    /// Reads the file, and waits for that. Nothing else that this type does ever waits.
    pub fn open(path: &Path, configs: &[SlideConfig]) -> io::Result<StateFile> {
        let slides = machines::blank_entries(configs);
        let contents = match format::read(path) {
            Ok(saved) => machines::arrange(saved.unwrap_or_default(), &slides),
            Err(error) => assume_the_worst(path, &error, &slides),
        };
        let (changes, queue) = mpsc::channel();
        let at_start = Arc::new(contents.clone());
        let writer = StateWriter { path: path.into(), slides, contents, stop: None, memories: BTreeMap::new() };
        std::thread::Builder::new().name("state file".into()).spawn(move || writer.serve(&queue))?;
        Ok(StateFile { at_start, first_slide: 0, changes })
    }

    /// For a program that drives this slide alone, and calls it 0.
    pub fn for_slide(&self, index: usize) -> StateFile {
        StateFile { first_slide: self.first_slide + index, ..self.clone() }
    }

    pub fn was_stopped(&self) -> bool {
        self.at_start.stopped
    }

    pub fn recall(&self, slide: usize) -> Memory {
        self.at_start.slides.get(self.first_slide + slide).map_or(Memory::Lost, Entry::memory)
    }

    /// Records which machine each slide is. It also shows early whether the file can be written.
    pub fn refresh(&self) {
        self.change(Change::Nothing, drop);
    }

    pub fn store_stop(&self, is_latched: bool, done: impl FnOnce(Result<(), String>) + Send + 'static) {
        self.change(Change::Stop(is_latched), done);
    }

    pub fn save(&self, slide: usize, memory: Memory, done: impl FnOnce(Result<(), String>) + Send + 'static) {
        self.change(Change::Memory(self.first_slide + slide, memory), done);
    }

    fn change(&self, change: Change, done: impl FnOnce(Result<(), String>) + Send + 'static) {
        if let Err(mpsc::SendError((_, done))) = self.changes.send((change, Box::new(done))) {
            done(Err("the thread that writes the state file has died".into()));
        }
    }
}

/// A file that cannot be understood vouches for no position, and may have held a stop or a fault.
fn assume_the_worst(path: &Path, error: &io::Error, slides: &[Entry]) -> Contents {
    let stopped = path.is_file();
    tracing::error!(
        event = "state_file_unreadable",
        "cannot read {} ({error}); {}slides with homing = \"none\" wait for `movant home`",
        path.display(),
        if stopped { "it may have held a stop or a fault, so nothing moves until `movant resume`, and " } else { "" }
    );
    Contents { stopped, slides: slides.iter().map(|slide| slide.remembering(Memory::Lost)).collect() }
}

struct StateWriter {
    path: PathBuf,
    slides: Vec<Entry>,
    /// As last read or written.
    contents: Contents,
    /// The changes that are yet to be written.
    stop: Option<bool>,
    memories: BTreeMap<usize, Memory>,
}

impl StateWriter {
    fn serve(mut self, queue: &mpsc::Receiver<(Change, Receipt)>) {
        let mut is_failing = false;
        loop {
            let first = match queue.recv_timeout(if is_failing { RETRY } else { Duration::MAX }) {
                Err(RecvTimeoutError::Disconnected) => return,
                outcome => outcome.ok(),
            };
            let (changes, receipts): (Vec<_>, Vec<_>) = first.into_iter().chain(queue.try_iter()).unzip();
            for change in changes {
                match change {
                    Change::Nothing => {}
                    Change::Stop(is_latched) => self.stop = Some(is_latched),
                    Change::Memory(slide, memory) => _ = self.memories.insert(slide, memory),
                }
            }
            let outcome = self.write().map_err(|error| format!("cannot write {} ({error})", self.path.display()));
            receipts.into_iter().for_each(|done| done(outcome.clone()));
            if let (Err(why), false) = (&outcome, is_failing) {
                tracing::error!(
                    event = "state_file_unwritable",
                    "{why}; until `state_file` can be written, a restarted daemon may forget a stop, trust a slide \
                     without switches wrongly, or home one that hit a limit"
                );
            }
            is_failing = outcome.is_err();
        }
    }

    /// `movant conformance` may share the file with a daemon, so each changes only its own part of what is there now.
    fn write(&mut self) -> io::Result<()> {
        let directory = format::directory(&self.path);
        fs::create_dir_all(directory)?;
        let lock = File::open(directory)?;
        for _ in (0..LOCK_TRIES).take_while(|_| matches!(lock.try_lock(), Err(fs::TryLockError::WouldBlock))) {
            std::thread::sleep(LOCK_PAUSE);
        }
        match format::read(&self.path) {
            Ok(Some(saved)) => self.contents = machines::arrange(saved, &self.slides),
            Ok(None) => {}
            // It may be a newer movant's. The copy is only a courtesy, and must not keep a stop from being stored.
            Err(_) if self.path.is_file() => _ = fs::copy(&self.path, self.path.with_added_extension("unreadable")),
            Err(error) => return Err(error),
        }
        self.contents.stopped = self.stop.unwrap_or(self.contents.stopped);
        for (&slide, &memory) in &self.memories {
            self.contents.slides[slide] = self.slides[slide].remembering(memory);
        }
        format::write(&self.path, &self.contents)?;
        (self.stop, self.memories) = (None, BTreeMap::new());
        Ok(())
    }
}
