//! Which files of a folder hold measurements, and in which order.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, ensure};
use message::text::quoted;
use message::{is_sweep_folder, is_touchstone_extension};

use crate::cli::warn;

/// R&S calls its CSV `.dat`. Notes are often `.txt`, so those count last.
const TABLE_EXTENSIONS: [&[&str]; 2] = [&["csv", "tsv", "dat"], &["txt"]];
/// No count in a name is longer.
const DIGITS: usize = 20;

/// A folder's Touchstone files, or else its tables, in the order of their names. Anything else stands for itself.
pub fn files(path: &Path) -> anyhow::Result<Vec<PathBuf>> {
    // The shells of Windows leave a `*` as it is.
    let is_pattern = path.to_string_lossy().contains('*') && !path.exists();
    ensure!(!is_pattern, "there is no file {}: give a folder, or the files' own names", path.display());
    if path == Path::new("-") || !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let name = path.display();
    let mut entries = entries(path).with_context(|| format!("cannot read {name}"))?;
    entries.sort_by_cached_key(|entry| (with_even_numbers(&entry.to_string_lossy()), entry.clone()));
    let best = entries.iter().filter_map(|entry| rank(entry)).min();
    ensure!(
        best.is_some(),
        "{name} holds no Touchstone or CSV file: give the folder that does, or the files themselves"
    );
    let (files, others): (Vec<_>, Vec<_>) = entries.into_iter().partition(|entry| rank(entry) == best);
    if let Some(first) = others.first().and_then(|first| first.file_name()) {
        let first = quoted(&first.to_string_lossy());
        warn(&format!("{name}: {} files are read, and {} left out, such as {first}", files.len(), others.len()));
    }
    Ok(files)
}

/// Those that are not hidden. A folder such as `ue2` gives its own, unless it is a link, which may lead in a circle.
fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with('.') {
            continue;
        }
        match entry.file_type()?.is_dir() && is_sweep_folder(&name) {
            true => paths.extend(entries(&entry.path())?),
            false => paths.push(entry.path()),
        }
    }
    Ok(paths)
}

/// Only the files of the lowest rank are read, since an analyser may save one sweep in several forms.
fn rank(path: &Path) -> Option<usize> {
    let extension = path.extension().and_then(OsStr::to_str).filter(|_| !path.is_dir())?.to_lowercase();
    let table = TABLE_EXTENSIONS.iter().position(|own| own.contains(&extension.as_str()));
    if is_touchstone_extension(&extension) { Some(0) } else { table.map(|rank| rank + 1) }
}

/// Pads each number with zeros, so that 2 sorts before 10.
fn with_even_numbers(name: &str) -> Vec<u8> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
    let padding = |run: &[u8]| if run[0].is_ascii_digit() { DIGITS.saturating_sub(run.len()) } else { 0 };
    runs.flat_map(|run| std::iter::repeat_n(b'0', padding(run)).chain(run.iter().copied())).collect()
}
