//! What has to outlive the daemon: faults that wait for an operator, and whether the counters of a
//! slide without switches can be trusted. One thread reads and writes the file.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use firmware_protocol::{Memory, State};
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc::UnboundedSender, oneshot};

use crate::config::slide::SlideConfig;

const VERSION: u32 = 1;
const RETRY: Duration = Duration::from_secs(5);

#[derive(Debug, Deserialize, Serialize)]
struct Contents {
    version: u32,
    slides: BTreeMap<String, Entry>,
}

#[derive(Debug, Deserialize, Serialize)]
struct Entry {
    port: String,
    record: Record,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
enum Record {
    AtMachineMm([f64; 3]),
    Roaming,
    Lost,
    Waiting(String),
}

impl Record {
    fn of(memory: Memory) -> Option<Record> {
        match memory {
            Memory::Blank => None,
            Memory::At(at) => Some(Record::AtMachineMm(at)),
            Memory::Roaming => Some(Record::Roaming),
            Memory::Lost => Some(Record::Lost),
            Memory::Waiting(state) => Some(Record::Waiting(state.name().into())),
        }
    }

    fn memory(&self) -> Memory {
        match self {
            Record::AtMachineMm(at) => Memory::At(*at),
            Record::Roaming => Memory::Roaming,
            Record::Lost => Memory::Lost,
            Record::Waiting(name) => Memory::Waiting(
                [State::Limit, State::HomingFailed]
                    .into_iter()
                    .find(|state| state.name() == name)
                    .unwrap_or(State::Alarm),
            ),
        }
    }
}

/// Where to say that a write has been attempted, and the number to say it with.
type Receipt = (UnboundedSender<usize>, usize);

enum Request {
    Recall(Vec<usize>, oneshot::Sender<Vec<Memory>>),
    Save(usize, Memory, Receipt),
}

/// Slides are named by their index in the configuration.
#[derive(Clone)]
pub(super) struct Store(mpsc::Sender<Request>);

impl Store {
    pub fn open(path: &Path, configs: &[SlideConfig]) -> Store {
        let (sender, requests) = mpsc::channel();
        let (path, configs) = (path.to_owned(), configs.to_vec());
        std::thread::spawn(move || Ledger::read(path, configs).serve(&requests));
        Store(sender)
    }

    pub async fn recall(&self, slides: &[usize]) -> Vec<Memory> {
        let (reply, memories) = oneshot::channel();
        let _ = self.0.send(Request::Recall(slides.to_vec(), reply));
        memories.await.unwrap_or_else(|_| vec![Memory::Lost; slides.len()])
    }

    pub fn save(&self, slide: usize, memory: Memory, receipt: Receipt) {
        let _ = self.0.send(Request::Save(slide, memory, receipt));
    }
}

struct Ledger {
    path: PathBuf,
    configs: Vec<SlideConfig>,
    contents: Contents,
}

impl Ledger {
    fn read(path: PathBuf, configs: Vec<SlideConfig>) -> Ledger {
        let slides = read_entries(&path).unwrap_or_else(|error| {
            tracing::error!(
                event = "state_file_unreadable",
                "cannot read {} ({error}); slides with homing = \"none\" wait for `movant home`",
                path.display()
            );
            configs
                .iter()
                .map(|config| (config.user.clone(), Entry { port: config.port.clone(), record: Record::Lost }))
                .collect()
        });
        let mut ledger = Ledger { path, configs, contents: Contents { version: VERSION, slides } };
        ledger.follow_renamed_users();
        ledger
    }

    /// A slide that has been given a new user is still the slide on that port.
    fn follow_renamed_users(&mut self) {
        let slides = &mut self.contents.slides;
        for config in &self.configs {
            let is_orphan = |user: &String| self.configs.iter().all(|config| config.user != *user);
            let former = slides.iter().find(|(user, entry)| entry.port == config.port && is_orphan(user));
            let former = former.map(|(user, _)| user.clone()).filter(|_| !slides.contains_key(&config.user));
            if let Some(entry) = former.and_then(|user| slides.remove(&user)) {
                slides.insert(config.user.clone(), entry);
            }
        }
    }

    fn serve(mut self, requests: &mpsc::Receiver<Request>) {
        let mut failing = false;
        loop {
            let first = match requests.recv_timeout(if failing { RETRY } else { Duration::MAX }) {
                Err(RecvTimeoutError::Disconnected) => return,
                outcome => outcome.ok(),
            };
            let receipts: Vec<_> =
                first.into_iter().chain(requests.try_iter()).filter_map(|request| self.take(request)).collect();
            if failing || !receipts.is_empty() {
                let outcome = self.write();
                if let (Err(error), false) = (&outcome, failing) {
                    tracing::error!(
                        event = "state_file_unwritable",
                        "cannot write {} ({error}); until `state_file` can be written, a restarted daemon may trust a \
                         slide without switches wrongly, or home one that hit a limit",
                        self.path.display()
                    );
                }
                failing = outcome.is_err();
            }
            for (sender, number) in receipts {
                let _ = sender.send(number);
            }
        }
    }

    fn take(&mut self, request: Request) -> Option<Receipt> {
        let slides = &mut self.contents.slides;
        match request {
            Request::Recall(indices, reply) => {
                let recall = |index: usize| {
                    slides.get(&self.configs[index].user).map_or(Memory::Blank, |entry| entry.record.memory())
                };
                let _ = reply.send(indices.into_iter().map(recall).collect());
                None
            }
            Request::Save(index, memory, receipt) => {
                let SlideConfig { user, port, .. } = &self.configs[index];
                match Record::of(memory) {
                    Some(record) => slides.insert(user.clone(), Entry { port: port.clone(), record }),
                    None => slides.remove(user),
                };
                Some(receipt)
            }
        }
    }

    /// A power cut leaves the old file or the new one.
    fn write(&self) -> io::Result<()> {
        let directory = self.path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        if self.path.exists() && !self.path.is_file() {
            return Err(io::Error::other("it is not a plain file"));
        }
        fs::create_dir_all(directory)?;
        let draft = self.path.with_added_extension("new");
        let mut file = File::create(&draft)?;
        file.write_all(&serde_json::to_vec_pretty(&self.contents)?)?;
        file.sync_all()?;
        fs::rename(&draft, &self.path)?;
        File::open(directory)?.sync_all()
    }
}

fn read_entries(path: &Path) -> io::Result<BTreeMap<String, Entry>> {
    let contents: Contents = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(BTreeMap::new()),
        file => serde_json::from_reader(io::BufReader::new(file?))?,
    };
    if contents.version != VERSION {
        return Err(io::Error::other(format!("it has version {}, and this movant knows {VERSION}", contents.version)));
    }
    Ok(contents.slides)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn store(path: &Path, user: &str, port: &str) -> Store {
        Store::open(path, &[SlideConfig::new(user, port)])
    }

    async fn save(store: &Store, memory: Memory) {
        let (sender, mut receipts) = tokio::sync::mpsc::unbounded_channel();
        store.save(0, memory, (sender, 7));
        assert_eq!(receipts.recv().await, Some(7));
    }

    #[tokio::test]
    async fn a_memory_follows_its_user_or_its_port_into_the_next_run() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("new/movant.state");
        for memory in [Memory::At([0.1, -2.0, 1e-3]), Memory::Roaming, Memory::Waiting(State::Limit), Memory::Blank] {
            save(&store(&path, "ue1", "a"), memory).await;
            assert_eq!(store(&path, "ue1", "b").recall(&[0]).await, [memory]);
            assert_eq!(store(&path, "renamed", "a").recall(&[0]).await, [memory]);
            assert_eq!(store(&path, "other", "b").recall(&[0]).await, [Memory::Blank]);
        }
    }

    #[tokio::test]
    async fn a_file_that_cannot_be_understood_vouches_for_nothing() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("movant.state");
        for text in ["", "{\"version\": 1", "{\"version\": 2, \"slides\": {}}"] {
            fs::write(&path, text).unwrap();
            assert_eq!(store(&path, "ue1", "a").recall(&[0]).await, [Memory::Lost]);
        }
    }

    #[tokio::test]
    async fn a_write_that_fails_holds_nobody_up() {
        let directory = tempfile::tempdir().unwrap();
        save(&store(directory.path(), "ue1", "a"), Memory::Roaming).await;
        assert!(directory.path().is_dir());
    }
}
