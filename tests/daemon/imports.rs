//! The modules of `src/` import one way, in their tests too.

use std::path::{Path, PathBuf};

/// Each may use only those before it.
const ORDER: [&str; 9] = ["throttle", "config", "control", "ports", "telemetry", "server", "study", "daemon", "cli"];

/// Test data from the message crate, which cannot use any of them.
const SAMPLES: &str = "samples";

/// A module is a directory or one file.
fn sources(module: &Path) -> Vec<PathBuf> {
    if !module.is_dir() {
        return vec![module.extension().map_or_else(|| module.with_extension("rs"), |_| module.into())];
    }
    std::fs::read_dir(module).unwrap().flat_map(|entry| sources(&entry.unwrap().path())).collect()
}

#[test]
fn no_module_uses_one_that_comes_after_it() {
    for (place, module) in ORDER.iter().enumerate() {
        for file in sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(module)) {
            for path in std::fs::read_to_string(&file).unwrap().split("crate::").skip(1) {
                let names = path
                    .strip_prefix('{')
                    .map_or(vec![path], |group| group.split('}').next().unwrap().split(',').collect());
                for used in
                    names.iter().filter_map(|name| name.trim().split(|letter: char| !letter.is_alphanumeric()).next())
                {
                    assert!(
                        ORDER[..=place].contains(&used) || used == SAMPLES,
                        "{} uses crate::{used}",
                        file.display()
                    );
                }
            }
        }
    }
}
