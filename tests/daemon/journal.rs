//! The journal, and `movant replay`.

use std::path::Path;

use serde_json::Value;

use crate::harness::{Daemon, Slides, data, draws, error_of, eventually, json_lines, movant, stdout_of};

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

fn metric(daemon: &Daemon, name: &str) -> f64 {
    let metrics = daemon.http("GET /metrics", "localhost");
    metrics.lines().find_map(|line| line.strip_prefix(name)?.trim().parse().ok()).unwrap()
}

#[test]
fn a_fifo_that_nobody_reads_is_logged_and_counted_and_stops_nothing() {
    for is_held_open in [false, true] {
        let mut slides = Slides::start("-n 12");
        nix::unistd::mkfifo(&slides.path("fifo"), nix::sys::stat::Mode::S_IRWXU).unwrap();
        let _end =
            is_held_open.then(|| std::fs::File::options().read(true).write(true).open(slides.path("fifo")).unwrap());
        let mut daemon = Daemon::start(&slides, "journal.path = 'fifo'\nsolver.algorithm = 'fixed-mmse'");
        let mut client = daemon.ready();
        draws(12, 5).iter().for_each(|fri| slides.assert_true(fri, &client.ask(fri)));
        daemon.logged("journal_failed");
        assert_eq!(metric(&daemon, "movant_journal_failing"), 1.0);
        let name = if is_held_open { "movant_journal_queue_bytes" } else { "movant_journal_lost_records_total" };
        eventually(name, || (metric(&daemon, name) >= 15.0).then_some(()));
        daemon.terminate();
        let last = daemon.log().into_iter().rfind(|record| record["event"] == "journal_failed").unwrap();
        assert!(last["lost"].as_u64() > Some(0), "{last}");
    }
}

#[test]
fn a_deleted_folder_is_logged_and_counted_and_a_new_journal_begun() {
    let slides = Slides::start("-n 2");
    let (mut daemon, fri) = (Daemon::start(&slides, "journal.path = 'record/run.jsonl'"), &draws(2, 1)[0]);
    let (mut client, path) = (daemon.ready(), slides.path("record/run.jsonl"));
    client.ask(fri);
    let lines = eventually("the record", || {
        let text = std::fs::read_to_string(&path).ok()?;
        (text.contains("\"settled\"") && text.ends_with('\n')).then(|| text.lines().count())
    });
    std::fs::remove_dir_all(slides.path("record")).unwrap();
    client.ask(fri);
    assert_eq!(daemon.logged("journal_failed")["lost"], lines);
    assert_eq!(metric(&daemon, "movant_journal_lost_records_total"), lines as f64);
    daemon.terminate();
    assert_eq!(json_lines(&std::fs::read(&path).unwrap())[1]["record"], "gap");
    assert_eq!(changes_db(&path, &[]).len(), 1);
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

#[test]
fn a_wide_band_with_an_outage_settles_is_recorded_and_replays() {
    let slides = Slides::start("-n 3");
    let mut daemon = Daemon::start(&slides, "journal.path = 'run.jsonl'\nradio = { outage = 0.05, subbands = 12 }");
    let mut client = daemon.ready();
    let drawn = stdout_of(movant().args("generate fri --users 3 --count 2 --drift --bandwidth-hz 50e6".split(' ')));
    let ask = |mut fri: Value| {
        fri["uncertainty"]["prm"] = 0.01.into();
        client.ask(fri)
    };
    let replies: Vec<Value> = json_lines(drawn.as_bytes()).into_iter().map(ask).collect();
    daemon.terminate();

    let records = json_lines(&std::fs::read(slides.path("run.jsonl")).unwrap());
    let settled: Vec<&Value> = records.iter().filter(|record| record["record"] == "settled").collect();
    for (reply, record) in replies.iter().zip(&settled) {
        let user = &reply["users"][2];
        assert!(user["combiners"].as_array().unwrap().len() == 12 && user["expected_rate_bps_hz"].as_f64() > Some(3.0));
        assert_eq!((&record["users"], &record["subbands_hz"]), (&reply["users"], &reply["subbands_hz"]));
    }
    let changes = changes_db(&slides.path("run.jsonl"), &[]);
    assert!(settled.len() == 2 && changes.len() == 2 && changes.iter().all(|db| db.abs() < 0.05), "{changes:?}");
}
