//! The modules of `src/` import one way, in their tests too.

use std::path::{Path, PathBuf};

/// Each may use only those before it.
const ORDER: [&str; 8] = ["config", "control", "ports", "telemetry", "server", "study", "daemon", "cli"];

/// Single files that use none of them.
const SHARED: [&str; 2] = ["throttle", "samples"];

fn sources(directory: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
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
                        ORDER[..=place].contains(&used) || SHARED.contains(&used),
                        "{} uses crate::{used}",
                        file.display()
                    );
                }
            }
        }
    }
}
