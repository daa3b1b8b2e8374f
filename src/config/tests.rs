use optimizer::solver::Algorithm;

use super::*;

const SLIDE: &str = r#"
[[slide]]
user = "ue1"
protocol = "grbl"
port = "/dev/serial/by-id/usb-Slide"
origin_mm = [-15, -15, -15]
min_mm = [-10, -10, -10]
max_mm = [10, 10, 10]
speed_mm_s = 20
homing = "auto"
"#;

fn parse(toml: &str) -> Result<Config, String> {
    Config::parse(toml, [])
}

#[test]
fn case_line_ends_and_number_forms_do_not_matter_but_names_keep_their_case() {
    let plain = format!("[limits]\nconnections = 9\n[solver]\nalgorithm = \"zf-mdd\"\n{SLIDE}").replace("ue1", "7");
    let typed =
        plain.replace("zf-mdd", "ZF-MDD").replace("grbl", "GRBL").replace("auto", "Auto ").replace("\"7\"", "7");
    let config = parse(&typed.replace("= 9", "= 9.0").replace('\n', "\r\n")).unwrap();
    assert_eq!(config, parse(&plain).unwrap());
    assert_eq!(config.slides[0].port, "/dev/serial/by-id/usb-Slide");
}

#[test]
fn the_environment_overrides_the_file_and_the_clients_variables_are_ignored() {
    let variables = [
        ("MOVANT_LISTEN", "localhost:9"),
        ("MOVANT_SOLVER__ALGORITHM", "zf-mdd"),
        ("MOVANT_RADIO_NOISE_DBM", "-91.5"),
        ("MOVANT_ADDRESS", "elsewhere"),
    ];
    let config =
        Config::parse("listen = '127.0.0.1:1'", variables.map(|(name, value)| (name.into(), value.into()))).unwrap();
    assert_eq!(
        (config.listen.port(), config.solver.algorithm, config.radio.noise_dbm),
        (9, Algorithm::ZfMdd, Some(-91.5))
    );
}

#[test]
fn keys_ignore_case_and_lists_can_come_from_the_environment() {
    let shouted = format!("LISTEN = '127.0.0.1:1'\n[HTTP]\nEnabled = false\n{}", SLIDE.replace("slide]", "Slide]"));
    let with = |name: &str, value: &str| {
        Config::parse(&shouted.replace("user", "USER"), [(name.into(), value.into())]).unwrap()
    };
    let config = with("MOVANT_LISTEN", "[::1]:2");
    assert_eq!((config.listen.port(), config.http.enabled, &*config.slides[0].user), (2, false, "ue1"));
    for hosts in ["a.example,B", "a.example b", "[\"a.example\", 'b']", "[a.example, b]"] {
        assert_eq!(with("MOVANT_HTTP__HOSTS", hosts).http.hosts, ["a.example", "b"]);
    }
    assert!(with("MOVANT_RADIO__BS__POSITIONS_M", "[[0, 0, 0], [0.1, 0, 0]]").radio.bs.array.is_some());
    assert!(parse("log.level = 'info'\nlog.Level = 'warn'").unwrap_err().contains("log.level is written in two ways"));
}

#[test]
fn a_client_finds_the_daemon_whatever_else_is_wrong() {
    let good =
        format!("listen = '127.0.0.1:9'\n[http]\nlisten = '127.0.0.1:8'\n[access]\ntoken_file = 'Token'\n{SLIDE}");
    let files = [
        format!("efort = 2\n{good}"),
        format!("<<<<<<< HEAD\n{good}\n[solver\neffort = \n"),
        format!("{good}speed_mm_s = nan\nmin_mm = [\n"),
        good.replace("[http]", "[http").replace("[access]", "[ACCESS # who"),
        good.replace('\'', ""),
    ];
    for toml in files {
        assert!(parse(&toml).is_err());
        let settings = ClientSettings::parse(&toml, [("MOVANT_SOLVER__".into(), "?".into())], "etc".as_ref());
        assert_eq!((settings.listen.unwrap().port(), settings.token_file), (9, Some("etc/Token".into())), "{toml}");
    }
    assert!(
        ClientSettings::parse("listen = 7720", [], "".as_ref()).listen.unwrap_err().to_string().contains("--address")
    );
}

#[test]
fn errors_give_the_key() {
    let cases = [
        ("lisen = 'a'".to_owned(), "did you mean `listen`"),
        ("listen = '7710'".into(), "listen is \"7710\""),
        ("[solver]\nalgorithm = 'mmse_mdd'".into(), "solver.algorithm cannot be \"mmse_mdd\": did you mean `mmse-mdd`"),
        ("[radio]\nnoise_dbm = nan".into(), "radio.noise_dbm is nan"),
        ("[radio]\ncarrier_hz = 28".into(), "radio.carrier_hz is 28"),
        ("[radio.bs.upa]\nn1 = 4".into(), "radio.bs.upa.n2 is missing"),
        (
            "[limits]\nconnections = '9'".into(),
            "limits.connections: invalid type: string \"9\", expected a whole number",
        ),
        ("[log]\nlevel = 'verbose'".into(), "log.level"),
        (format!("{SLIDE}[[user]]\nid = 'eu1'"), "user[0].id \"eu1\" has no [[slide]]: did you mean `ue1`"),
        (SLIDE.replace("min_mm = [-10", "min_mm = [11"), "slide[0].min_mm"),
        (SLIDE.replace("speed_mm_s", "speed"), "speed_mm_s"),
        (format!("{SLIDE}{}", SLIDE.replace("ue1", "ue2")), "slide[1].port"),
        ("listen = \n".into(), "line 1"),
    ];
    for (toml, words) in cases {
        let error = parse(&toml).unwrap_err();
        assert!(error.contains(words), "{error} lacks {words}");
    }
}

#[test]
fn a_reload_takes_what_it_can_and_names_the_rest() {
    let old = parse(SLIDE).unwrap();
    let new =
        parse(&format!("listen = '127.0.0.1:9'\n[radio]\nrate_bps_hz = 2\n{}", SLIDE.replace("= 20", "= 5"))).unwrap();
    assert_eq!(old.needing_restart(&new), ["listen", "slide"]);
    assert_eq!(old.reloaded(new.clone()), Ok(Config { radio: new.radio, ..old }));
}

#[test]
fn every_example_is_valid() {
    let examples = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/config")).unwrap();
    let paths: Vec<_> =
        examples.map(|entry| entry.unwrap().path()).filter(|path| path.extension() == Some("toml".as_ref())).collect();
    assert!(paths.len() > 1);
    for path in paths {
        assert_eq!(parse(&std::fs::read_to_string(&path).unwrap()).err(), None, "{}", path.display());
    }
}
