//! The journal on disk: only whole lines, rotated by size.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

use nix::fcntl::{FcntlArg, OFlag, fcntl};

use crate::config::JournalConfig;
use crate::telemetry::journal::OPENING;

pub struct JournalFile {
    config: JournalConfig,
    /// The file, and its length in bytes.
    open: Option<(File, u64)>,
    /// How many lines this run has put in the open file.
    lines: u64,
    to_sync: SyncSender<File>,
}

impl JournalFile {
    pub fn new(config: JournalConfig) -> io::Result<Self> {
        // Syncing has its own thread. Otherwise later lines would wait in memory, where a crash would lose them.
        let (to_sync, unsynced) = sync_channel::<File>(1);
        std::thread::Builder::new().name("journal sync".into()).spawn(move || {
            for file in unsynced {
                let _ = file.sync_data();
                drop(file);
                std::thread::sleep(Duration::from_secs(1));
            }
        })?;
        Ok(JournalFile { config, open: None, lines: 0, to_sync })
    }

    fn path(&self) -> &Path {
        &self.config.path
    }

    /// Lets go of a file that is no longer at its path, since writes to it would go on succeeding.
    /// If it was deleted rather than moved, gives how many of this run's lines went with it.
    pub fn close_if_gone(&mut self) -> Option<u64> {
        let held = self.open.as_ref()?.0.metadata().ok()?;
        if fs::metadata(self.path()).is_ok_and(|named| (named.dev(), named.ino()) == (held.dev(), held.ino())) {
            return None;
        }
        self.sync();
        self.open = None;
        (held.nlink() == 0).then_some(self.lines)
    }

    /// Appends all of the text or none. `text` is told if the file has just been opened.
    pub fn append(&mut self, text: impl FnOnce(bool) -> String) -> io::Result<()> {
        let is_full = |(file, length): &(File, u64)| {
            *length as f64 >= self.config.rotate_mib * 1048576.0 && file.metadata().is_ok_and(|file| file.is_file())
        };
        if self.open.as_ref().is_some_and(is_full) {
            self.sync();
            self.open = None;
            self.rotate()?;
        }
        let is_fresh = self.open.is_none();
        let (mut file, length) = self.open.take().map_or_else(|| open(self.path()), Ok)?;
        let text = text(is_fresh);
        if let Err(error) = file.write_all(text.as_bytes()) {
            // If this fails too, the next `open` removes the torn line.
            let _ = file.set_len(length);
            let _ = file.unlock();
            return Err(error);
        }
        // With the queue full, the sync that is waiting covers this line too.
        let _ = file.try_clone().map(|file| self.to_sync.try_send(file));
        self.lines = if is_fresh { 0 } else { self.lines } + text.lines().count() as u64;
        self.open = Some((file, length + text.len() as u64));
        Ok(())
    }

    pub fn sync(&self) {
        // A disk that fails here fails the next write too, and that is reported.
        self.open.iter().for_each(|(file, _)| drop(file.sync_data()));
    }

    /// Renames `run.jsonl` to the next of `run.000001.jsonl`, `run.000002.jsonl`, …
    fn rotate(&self) -> io::Result<()> {
        let mut numbers = rotated_numbers(self.path())?;
        let next = numbers.last().map_or(1, |last| last + 1);
        fs::rename(self.path(), numbered(self.path(), next))?;
        numbers.push(next);
        let surplus = numbers.len().saturating_sub(self.config.keep.unwrap_or(usize::MAX));
        numbers[..surplus].iter().try_for_each(|number| fs::remove_file(numbered(self.path(), *number)))
    }
}

/// The journal at `path` and those that were rotated from it. A FIFO is left out, since it cannot be read back.
pub fn newest_first(path: &Path) -> io::Result<Vec<PathBuf>> {
    let rotated = rotated_numbers(path)?.into_iter().rev().map(|number| numbered(path, number));
    Ok(std::iter::once(path.to_owned()).chain(rotated).filter(|path| path.is_file()).collect())
}

/// In rising order.
fn rotated_numbers(path: &Path) -> io::Result<Vec<u64>> {
    let directory = path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
    let number_of = |entry: fs::DirEntry| {
        let name = entry.file_name();
        let mut numbers = name.to_str()?.rsplit('.').take(2).filter_map(|part| part.parse::<u32>().ok());
        numbers.find(|number| numbered(path, (*number).into()).file_name() == Some(&name)).map(u64::from)
    };
    let mut numbers: Vec<u64> = fs::read_dir(directory)?.flatten().filter_map(number_of).collect();
    numbers.sort_unstable();
    Ok(numbers)
}

fn numbered(path: &Path, number: u64) -> PathBuf {
    match path.extension() {
        Some(extension) => path.with_extension(format!("{number:06}.{}", extension.display())),
        None => path.with_extension(format!("{number:06}")),
    }
}

/// Opens for appending, less the half line that a crash may have left.
fn open(path: &Path) -> io::Result<(File, u64)> {
    if fs::metadata(path).is_ok_and(|named| named.file_type().is_fifo()) {
        return Ok((open_fifo(path)?, 0));
    }
    path.parent().map(fs::create_dir_all).transpose()?;
    let file = OpenOptions::new().read(true).append(true).create(true).open(path)?;
    if matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock)) {
        return Err(io::Error::other("another daemon is writing it"));
    }
    let length = file.metadata()?.len();
    let mut block = vec![0; length.min(OPENING.len() as u64) as usize];
    file.read_exact_at(&mut block, 0)?;
    if !OPENING.as_bytes().starts_with(&block) {
        return Err(io::Error::other("the file holds something else, and is left as it is"));
    }
    let mut whole = length;
    while whole > 0 {
        let start = whole.saturating_sub(1 << 16);
        block.resize((whole - start) as usize, 0);
        file.read_exact_at(&mut block, start)?;
        let line_end = block.iter().rposition(|byte| *byte == b'\n');
        whole = line_end.map_or(start, |at| start + at as u64 + 1);
        if line_end.is_some() {
            break;
        }
    }
    if whole < length {
        file.set_len(whole)?;
    }
    Ok((file, whole))
}

/// Fails at once if nobody reads it, where an ordinary open would wait or swallow the first lines.
fn open_fifo(path: &Path) -> io::Result<File> {
    let fifo = OpenOptions::new().write(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(path);
    let fifo = fifo.map_err(|error| io::Error::other(format!("it is a FIFO that nobody reads: {error}")))?;
    fcntl(&fifo, FcntlArg::F_SETFL(OFlag::empty()))?;
    Ok(fifo)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn journal(path: PathBuf, keep: Option<usize>) -> JournalFile {
        JournalFile::new(JournalConfig { path, rotate_mib: 0.01, keep }).unwrap()
    }

    #[test]
    fn a_torn_last_line_is_dropped_and_the_rest_kept() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("run.jsonl");
        fs::write(&path, format!("{OPENING}1}}\n{OPENING}{}", "9".repeat(100_000))).unwrap();
        journal(path.clone(), None).append(|_| "next\n".into()).unwrap();
        assert_eq!(fs::read_to_string(path).unwrap(), format!("{OPENING}1}}\nnext\n"));
    }

    #[test]
    fn a_file_that_is_no_journal_is_left_alone() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("thesis.tex");
        fs::write(&path, "no newline").unwrap();
        assert!(journal(path.clone(), None).append(|_| "line\n".into()).is_err());
        assert_eq!(fs::read_to_string(path).unwrap(), "no newline");
    }

    #[test]
    fn rotation_numbers_upwards_and_removes_only_its_own_oldest() {
        let directory = tempfile::tempdir().unwrap();
        fs::write(directory.path().join("other.000001.jsonl"), "").unwrap();
        let mut file = journal(directory.path().join("run.jsonl"), Some(2));
        for _ in 0..5 {
            file.append(|is_fresh| format!("{OPENING}{is_fresh}{}\n", " ".repeat(11_000))).unwrap();
        }
        let mut names: Vec<_> = fs::read_dir(&directory).unwrap().map(|entry| entry.unwrap().file_name()).collect();
        names.sort();
        assert_eq!(names, ["other.000001.jsonl", "run.000003.jsonl", "run.000004.jsonl", "run.jsonl"]);
    }
}
