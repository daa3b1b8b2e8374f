//! The journal, and `movant replay`.

use std::path::Path;

use serde_json::Value;

use crate::harness::{Daemon, Slides, data, draws, error_of, json_lines, movant, stdout_of};

/// Replayed less recorded power, for each plan.
fn changes_db(journal: &Path, options: &[&str]) -> Vec<f64> {
    let compared = json_lines(stdout_of(movant().args(["replay", "--json"]).args(options).arg(journal)).as_bytes());
    let dbm = |plan: &Value| plan["total_power_dbm"].as_f64().unwrap();
    compared.iter().map(|pair| dbm(&pair["replayed"]) - dbm(&pair["recorded"])).collect()
}

#[test]
fn every_rotated_file_replays_on_its_own_to_the_recorded_power() {
    let slides = Slides::start("-n 3");
    let mut daemon = Daemon::start(&slides, "journal = { path = 'record/run.jsonl', rotate_mib = 0.01 }");
    let mut client = daemon.ready();
    let replies: Vec<Value> = draws(3, 5).iter().map(|fri| client.ask(fri)).collect();
    daemon.terminate();

    let mut files: Vec<_> =
        std::fs::read_dir(slides.path("record")).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    let (mut changes, mut settled) = (Vec::new(), Vec::new());
    for file in &files {
        let records = json_lines(&std::fs::read(file).unwrap());
        if records.iter().any(|record| record["record"] == "plan") {
            changes.extend(changes_db(file, &[]));
        }
        settled.extend(records.into_iter().filter(|record| record["record"] == "settled"));
    }
    assert!(files.len() > 2 && changes.len() == 5 && changes.iter().all(|db| db.abs() < 0.01), "{changes:?}");
    assert!(settled.iter().map(|record| &record["users"]).eq(replies.iter().map(|reply| &reply["users"])));
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_logged_once_in_a_while_and_stops_nothing() {
    let mut slides = Slides::start("-n 2");
    let mut daemon = Daemon::start(&slides, "journal.path = '/dev/full'");
    let mut client = daemon.ready();
    draws(2, 4).iter().for_each(|fri| slides.assert_true(fri, &client.ask(fri)));
    daemon.terminate();
    assert!((1..=5).contains(&daemon.log().iter().filter(|record| record["event"] == "journal_failed").count()));
}

#[test]
fn version_1_files_still_open() {
    stdout_of(movant().args(["check", "--config"]).arg(data("v1/movant.toml")));
    let journal = data("v1/journal.jsonl");
    let plans =
        json_lines(&std::fs::read(&journal).unwrap()).iter().filter(|record| record["record"] == "plan").count();
    let changes = changes_db(&journal, &[]);
    assert!(plans > 3 && changes.len() == plans && changes.iter().all(|db| *db < 0.5), "{changes:?}");
    assert!(changes_db(&journal, &["--algorithm", "fixed-mmse"]).iter().all(|db| *db > 0.1));
}

#[test]
fn a_torn_last_line_is_forgiven_but_damage_and_newer_versions_are_not() {
    let (directory, text) = (tempfile::tempdir().unwrap(), std::fs::read_to_string(data("v1/journal.jsonl")).unwrap());
    let replay = |text: String| {
        std::fs::write(directory.path().join("j"), text).unwrap();
        let mut command = movant();
        command.arg("replay").arg(directory.path().join("j"));
        command
    };
    assert!(stdout_of(&mut replay(format!("{text}{{\"version\":1,\"ti"))).contains("plans compared"));
    assert!(error_of(&mut replay(text.replacen('\n', "\n{\"ver\n", 1))).contains("line 2"));
    assert!(error_of(&mut replay(text.replace("\"version\":1", "\"version\":2"))).contains("upgrade"));
}
