//! The state file on the disk, in each of its versions.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use firmware_protocol::{Memory, State};
use serde::{Deserialize, Serialize};

const VERSION: u32 = 2;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Contents {
    pub stopped: bool,
    pub slides: Vec<Entry>,
}

/// One machine, and what is remembered of it.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Entry {
    pub user: String,
    pub port: String,
    /// Each motor's device and axis on a Zaber chain. It is empty for a slide that has the whole
    /// port, and None in what version 1 wrote.
    #[serde(default)]
    pub motors: Option<Vec<[u8; 2]>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub identity: Option<String>,
    pub record: Option<SavedMemory>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum SavedMemory {
    AtMachineMm([f64; 3]),
    Roaming,
    Lost,
    Waiting(String),
}

impl Entry {
    pub fn remembering(&self, memory: Memory) -> Entry {
        let record = match memory {
            Memory::Blank => None,
            Memory::At(at) => Some(SavedMemory::AtMachineMm(at)),
            Memory::Roaming => Some(SavedMemory::Roaming),
            Memory::Lost => Some(SavedMemory::Lost),
            Memory::Waiting(state) => Some(SavedMemory::Waiting(state.name().into())),
        };
        Entry { record, ..self.clone() }
    }

    pub fn memory(&self) -> Memory {
        match &self.record {
            None => Memory::Blank,
            Some(SavedMemory::AtMachineMm(at)) => Memory::At(*at),
            Some(SavedMemory::Roaming) => Memory::Roaming,
            Some(SavedMemory::Lost) => Memory::Lost,
            Some(SavedMemory::Waiting(name)) => {
                let state = State::ALL.into_iter().find(|state| state.is_fault() && state.name() == name);
                Memory::Waiting(state.unwrap_or(State::Alarm))
            }
        }
    }

    pub fn is_fault(&self) -> bool {
        matches!(self.record, Some(SavedMemory::Waiting(_)))
    }
}

#[derive(Deserialize, Serialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    contents: T,
}

/// Version 1 kept its slides by user, and no stop.
#[derive(Deserialize)]
struct Version1 {
    slides: BTreeMap<String, Version1Entry>,
}

#[derive(Deserialize)]
struct Version1Entry {
    port: String,
    record: SavedMemory,
}

/// None if there is no file yet.
pub fn read(path: &Path) -> io::Result<Option<Contents>> {
    refuse_special_file(path)?;
    let text = match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        text => text?,
    };
    let Versioned { version, contents } = serde_json::from_slice::<Versioned<serde_json::Value>>(&text)?;
    Ok(Some(match version {
        1 => {
            let entry = |(user, Version1Entry { port, record })| Entry {
                user,
                port,
                motors: None,
                identity: None,
                record: Some(record),
            };
            let Version1 { slides } = serde_json::from_value(contents)?;
            Contents { stopped: false, slides: slides.into_iter().map(entry).collect() }
        }
        VERSION => serde_json::from_value(contents)?,
        _ => return Err(io::Error::other(format!("it has version {version}, and this movant knows up to {VERSION}"))),
    }))
}

/// A power cut leaves the old file or the new one.
pub fn write(path: &Path, contents: &Contents) -> io::Result<()> {
    let draft = path.with_added_extension("new");
    refuse_special_file(path)?;
    refuse_special_file(&draft)?;
    let mut file = File::create(&draft)?;
    file.write_all(&serde_json::to_vec_pretty(&Versioned { version: VERSION, contents })?)?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    File::open(directory(path))?.sync_all()
}

pub fn directory(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Opening a pipe would wait for ever, and a device must not be replaced.
fn refuse_special_file(path: &Path) -> io::Result<()> {
    if path.exists() && !path.is_file() { Err(io::Error::other("it is not a plain file")) } else { Ok(()) }
}
