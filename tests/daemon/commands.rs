//! The commands, as a user types them.

use serde_json::Value;

use crate::harness::{Daemon, Slides, data, draws, error_of, gist, json_lines, movant, stdout_of};

#[test]
fn the_demo_prints_a_line_for_each_update_and_saves_power() {
    let text = stdout_of(
        movant()
            .args(["demo", "--updates", "2"])
            .env("MOVANT_LISTEN", "127.0.0.1:0")
            .env("MOVANT_HTTP__LISTEN", "127.0.0.1:0"),
    );
    let updates: Vec<Vec<f64>> = text
        .lines()
        .filter(|line| line.starts_with("update"))
        .map(|line| line.split(' ').filter_map(|word| word.parse().ok()).collect())
        .collect();
    assert!(text.contains("http://127.0.0.1:") && updates.len() == 2, "{text}");
    assert!(updates.iter().all(|numbers| numbers.len() == 6 && numbers[2] < numbers[1] - 2.0), "{text}");
}

#[test]
fn octave_files_give_their_stated_results_and_a_bad_one_hides_no_other() {
    let directory = tempfile::tempdir().unwrap();
    let names = ["nan_gain", "imaginary_parts_dropped", "one_of_each"];
    let joined = names.map(|name| std::fs::read(data(&format!("octave/{name}.json"))).unwrap()).concat();
    std::fs::write(directory.path().join("all"), joined).unwrap();
    let output = movant().arg("solve").arg(directory.path().join("all")).output().unwrap();
    let replies = json_lines(&output.stdout);
    assert_eq!(replies.iter().map(gist).collect::<Vec<_>>(), ["invalid 3", "invalid 2", "plan 1000000"]);
    assert!(
        replies[0]["message"].to_string().contains("prm.diag[1]")
            && replies[1]["message"].to_string().contains("imaginary")
    );
    assert!((replies[2]["total_power_dbm"].as_f64().unwrap() - 21.46).abs() < 0.005);
    assert_eq!(output.status.code(), Some(1));
}

#[test]
fn solve_takes_travel_and_radio_defaults_from_the_configuration_and_tracks() {
    let slides = Slides::start("-n 2");
    let config = slides
        .configure("radio = { wavelength_m = 0.01, noise_dbm = -80, rate_bps_hz = 3, bs.upa = { n1 = 4, n2 = 4 } }");
    std::fs::write(&config, std::fs::read_to_string(&config).unwrap().replace("10.0", "2.0")).unwrap();
    let fri = &draws(2, 1)[0];
    let bare = |user: &Value| serde_json::json!({"id": user["id"], "aod": user["aod"], "aoa": user["aoa"], "prm": user["prm"]});
    let messages = [vec![bare(&fri["users"][0]), bare(&fri["users"][1])], vec![bare(&fri["users"][0])]];
    let text = messages.map(|users| serde_json::json!({"type": "fri", "users": users}).to_string()).concat();
    std::fs::write(slides.path("fri"), text).unwrap();

    let plans = json_lines(
        stdout_of(movant().args(["solve", "--track", "--config"]).arg(config).arg(slides.path("fri"))).as_bytes(),
    );
    crate::oracle::assert_rates(fri, &plans[0]);
    assert!((0..6).all(|n| plans[0]["users"][n / 3]["position_m"][n % 3].as_f64().unwrap().abs() <= 0.002));
    assert_eq!((&plans[1]["users"], &plans[1]["travel_m"]), (&plans[0]["users"], &0.0.into()));
}

#[test]
fn the_client_commands_drive_a_daemon() {
    let mut slides = Slides::start("-n 2");
    let probed = stdout_of(movant().args(["check", "--probe", "--config"]).arg(slides.configure("")));
    assert!(
        probed.contains("suits it") && slides.tell("truth all").iter().all(|slide| slide["homings"] == 0),
        "{probed}"
    );

    let (daemon, fri) = (Daemon::start(&slides, ""), &draws(2, 1)[0]);
    std::fs::write(slides.path("fri.json"), format!("{fri:#}")).unwrap();
    let replies = json_lines(stdout_of(daemon.command("send").arg(slides.path("fri.json"))).as_bytes());
    slides.assert_true(fri, &replies[1]);
    assert!(
        stdout_of(&mut daemon.command("move ue2 -99 0 1.5")).starts_with("ue2 is at -10.000, 0.000, 1.500 mm, as near")
    );
    let table = stdout_of(&mut daemon.command("status"));
    assert!(
        table.lines().any(|row| row.split_whitespace().take(6).eq("ue2 ready -10.000 0.000 1.500 held".split(' '))),
        "{table}"
    );
    assert!(error_of(&mut daemon.command("home eu2")).contains("did you mean `ue2`"));
    stdout_of(&mut daemon.command("stop"));
    assert!(error_of(&mut daemon.command("home")).contains("movant resume"));
    stdout_of(&mut daemon.command("resume"));
    assert!(stdout_of(&mut daemon.command("home")).contains("ue1"));
}

#[test]
fn a_study_of_ones_own_fri_writes_a_page_plots_and_tables() {
    let directory = tempfile::tempdir().unwrap();
    let study = |arguments: &str| {
        let mut command = movant();
        command.arg("study").arg("--fri").arg(data("raytraced/canyon_28.fri.json")).arg("--out").arg(directory.path());
        command.args(arguments.split(' '));
        command
    };
    assert!(error_of(&mut study("--user ue99")).contains("--user"));
    assert!(error_of(&mut study("paths")).contains("--fri"));
    assert!(stdout_of(&mut study("schemes gain-map --user ue12")).contains("mmse-mdd"));
    let read = |name| std::fs::read_to_string(directory.path().join(name)).unwrap();
    assert_eq!(read("schemes.csv").lines().count(), 11);
    assert!(read("gain-map.svg").contains("Channel power gain (dB)") && read("index.html").contains("User ue12"));
}
