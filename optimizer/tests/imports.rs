//! The crate's files import one way. Declaring a module counts as importing it, so no file imports its own `mod.rs`.

#![allow(clippy::unwrap_used)]

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// A module's path from the crate's root.
type Module = Vec<String>;

/// Each of these may import only itself and those before it.
const LAYERS: [&str; 11] = [
    "kernels",
    "channel",
    "scenario",
    "solver::problem",
    "solver::link",
    "solver::search",
    "solver::plan",
    "solver::ports",
    "solver::solve",
    "estimate",
    "survey",
];

/// The code of each module under `folder`, without comments and tests.
fn sources(folder: &Path, parent: &[String], found: &mut BTreeMap<Module, String>) {
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let module = if name == "mod" || name == "lib" { parent.to_vec() } else { [parent, &[name]].concat() };
        if module.last().is_some_and(|name| name == "tests") {
            continue;
        } else if path.is_dir() {
            sources(&path, &module, found);
        } else {
            let text = std::fs::read_to_string(&path).unwrap();
            let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            found.insert(module, lines.filter_map(|line| line.split("//").next()).collect::<Vec<_>>().join(" "));
        }
    }
}

/// Every path in `code` that starts with `crate` or `super`, with the groups of a `use` multiplied out.
fn paths(code: &str) -> Vec<Module> {
    // A visibility names a module, and imports nothing.
    let code = code.replace("pub(in crate::", "pub(in ");
    let spaced = ["::", "{", "}", ",", ";", "(", ")", "<", ">", "&"]
        .iter()
        .fold(code, |code, mark| code.replace(mark, &format!(" {mark} ")));
    let (mut found, mut groups, mut path, mut last) = (Vec::new(), Vec::<Module>::new(), Module::new(), "");
    for token in spaced.split_whitespace() {
        let is_name = token.starts_with(char::is_alphabetic);
        if token == "{" {
            groups.push(if last == "::" { std::mem::take(&mut path) } else { Module::new() });
        } else if is_name && last == "::" {
            path.push(token.into());
        } else if token != "::" {
            found.push(std::mem::take(&mut path));
            groups.pop_if(|_| token == "}");
            path.extend(groups.last().into_iter().flatten().cloned().chain([token.into()]).filter(|_| is_name));
        }
        last = token;
    }
    found.retain(|path| path.len() > 1 && (path[0] == "crate" || path[0] == "super"));
    found
}

/// The files that each file imports or declares.
fn imports(sources: &BTreeMap<Module, String>) -> BTreeMap<Module, BTreeSet<Module>> {
    let of = |(module, code): (&Module, &String)| {
        let file = |path: Module| {
            let up = path.iter().take_while(|name| *name == "super").count();
            let mut target =
                if up == 0 { path[1..].to_vec() } else { [&module[..module.len() - up], &path[up..]].concat() };
            while !sources.contains_key(&target) {
                target.pop();
            }
            target
        };
        let children = sources.keys().filter(|other| other.split_last().is_some_and(|(_, parent)| parent == module));
        let files = paths(code).into_iter().map(file).chain(children.cloned());
        (module.clone(), files.filter(|file| file != module).collect())
    };
    sources.iter().map(of).collect()
}

/// The files on an import circle, or between two circles.
fn entangled(mut imports: BTreeMap<Module, BTreeSet<Module>>) -> Vec<String> {
    loop {
        let before = imports.clone();
        imports.retain(|module, used| {
            used.iter().any(|file| before.contains_key(file)) && before.values().any(|used| used.contains(module))
        });
        if imports.len() == before.len() {
            return imports.keys().map(|module| module.join("::")).collect();
        }
    }
}

fn of_this_crate() -> BTreeMap<Module, BTreeSet<Module>> {
    let mut found = BTreeMap::new();
    sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut found);
    imports(&found)
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    assert_eq!(entangled(of_this_crate()), [""; 0]);
}

#[test]
fn no_layer_imports_one_above_it() {
    let layer =
        |module: &Module| LAYERS.iter().position(|layer| (module.join("::") + "::").starts_with(&format!("{layer}::")));
    for (module, used) in of_this_crate() {
        for file in used.iter().filter(|_| layer(&module).is_some()) {
            assert!(layer(file) <= layer(&module), "{} imports {}", module.join("::"), file.join("::"));
        }
    }
}

#[test]
fn a_circle_is_found_however_it_is_written() {
    let circle = |last: &str| {
        let files = [("", ""), ("a", ""), ("a b", "use crate::{c::{C, D}, e};"), ("c", last), ("e", "")];
        let module = |(name, code): (&str, &str)| (name.split_whitespace().map(String::from).collect(), code.into());
        entangled(imports(&files.into_iter().map(module).collect()))
    };
    assert_eq!(circle("use super::e::E;"), [""; 0]);
    assert_eq!(circle("fn f() -> Vec<super::a::b::B> {}"), ["a::b", "c"]);
    assert_eq!(circle("use crate::a::{self, A};"), ["a", "a::b", "c"]);
}
