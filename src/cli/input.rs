//! Messages from a file or standard input, as they come.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::Context;

use crate::message::{Frame, Framer};

pub struct Frames {
    /// Gone once the input has ended.
    source: Option<Box<dyn Read + Send>>,
    name: String,
    framer: Framer,
    ready: VecDeque<Frame>,
}

impl Frames {
    /// No path, or `-`, means standard input.
    pub fn open(path: Option<&Path>) -> anyhow::Result<Frames> {
        let (source, name): (Box<dyn Read + Send>, _) = match path.filter(|path| *path != Path::new("-")) {
            Some(path) => {
                let name = path.display().to_string();
                (Box::new(File::open(path).with_context(|| format!("cannot read {name}"))?), name)
            }
            None => (Box::new(io::stdin()), "standard input".into()),
        };
        Ok(Frames { source: Some(source), name, framer: Framer::default(), ready: VecDeque::new() })
    }
}

impl Iterator for Frames {
    type Item = anyhow::Result<Frame>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut chunk = [0; 16 << 10];
        while self.ready.is_empty() {
            match self.source.as_mut()?.read(&mut chunk) {
                Ok(0) => {
                    self.source = None;
                    self.ready.extend(self.framer.finish());
                }
                Ok(count) => self.ready.extend(self.framer.push(&chunk[..count])),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    self.source = None;
                    return Some(Err(error).with_context(|| format!("cannot read {}", self.name)));
                }
            }
        }
        self.ready.pop_front().map(Ok)
    }
}
