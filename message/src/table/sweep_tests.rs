//! Files with their positions in their names. tests/python reads those that scikit-rf writes.

use optimizer::channel::Point;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config as Runs, RngSeed};

use super::*;

const TWO_PORT: &str = "! A sweep\n# GHz S RI R 50\n1.0 11 0 21 0 12 0 22 0\n1.1 11 0 -21 0 -12 0 22 0\n";
const VERSION_2: &str = "[Version] 2.0\n# MHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n\
    [Number of Frequencies] 2\n[Reference] 50\n75\n[Begin Information]\n[Any] 1\n# 2\n[End Information]\n[Network Data]\n\
    1000 11 0 12 0\n21 0 22 0\n1100 11 0 -12\n0 -21 0 22 0\n[Noise Data]\n1000 1 2 3 4\n[End]\n";
const KEYSIGHT: &str = "!CSV A.01.01\nBEGIN CH1_DATA\nFreq(Hz),S21(REAL),S21(IMAG)\n1e9,21,0\n1.1e9,-21,0\nEND\n";

fn read(files: &[(&str, &str)], options: TableOptions) -> Result<Table, Refusal> {
    let mut tables = Tables::new(options);
    for (path, text) in files {
        assert!(tables.read(Path::new(path), text)?.is_none());
    }
    tables.sweeps().map(Option::unwrap)
}

fn named(paths: &[&str], options: TableOptions) -> Result<Table, Refusal> {
    read(&paths.iter().map(|path| (*path, TWO_PORT)).collect::<Vec<_>>(), options)
}

fn in_millimetres(pattern: Option<&str>) -> TableOptions {
    let names = pattern.map(|pattern| pattern.parse().unwrap());
    TableOptions { position_unit_m: Some(1e-3), names, ..TableOptions::default() }
}

/// The first user's, by position, frequency and antenna.
fn gains(table: Result<Table, Refusal>) -> Vec<f64> {
    let measured = table.unwrap().0;
    let channels = measured.channels(measured.subcarriers_hz.len()).unwrap();
    channels[0].iter().flatten().map(|gain| (gain.re * 1e6).round() / 1e6).collect()
}

#[track_caller]
fn assert_at(path: &str, options: TableOptions, millimetres: [f64; 3]) {
    let (measured, _) = named(&[path], options).unwrap_or_else(|refusal| panic!("{path}: {refusal}"));
    let position_m = measured.readings[0].positions_m[0];
    assert!((position_m * 1e3 - Point::from(millimetres)).norm() < 1e-9, "{path}: {position_m}");
}

#[track_caller]
fn assert_refused(table: Result<Table, Refusal>, words: &str) {
    let refusal = table.expect_err(words);
    assert!(refusal.message.contains(words), "{refusal} lacks {words}");
}

#[test]
fn a_position_may_be_spelled_in_many_ways() {
    let names = "x12.5mm_y-3mm|X12.5MM_Y-3MM|y-3mm_x12.5mm|x12.5mmy-3mm|x=12.5mm,y=-3mm|x_12.5_mm_y_-3_mm|x 12.5 mm y −3 mm|\
        x12p5mm_ym3mm|x+012.50mm_y-003.00mm|x12,5mm_y_neg3mm|x12_5mm_y_minus_3mm|x1.25cm_y-3000um|x0.0125m_y-3e-03m|\
        x12500µm_yn3mm|scanX12.5mmY-3mm|posx12.5mm_posy-3mm|xpos_12.5mm_ypos_-3mm|x12.5_y-3_mm|x[mm]=12.5 y[mm]=-3|\
        2026-03-01_8x8_5.8GHz_tx1_idx7_x12.5mm_y-3mm_z0_run2|X310_at_3m_x12.5mm_y-3mm|pos_12.5mm_-3mm|\
        room/x12.5mm/y-3mm|x12.5mm_y-3mm/sweep|scan_z80mm/x12.5mm_y-3mm";
    for name in names.split('|') {
        assert_at(&format!("{name}.s2p"), TableOptions::default(), [12.5, -3.0, 0.0]);
    }
    assert_at("x1y2z3.S2P", in_millimetres(None), [1.0, 2.0, 3.0]);
    assert_at("x1cm_z3.5", in_millimetres(None), [10.0, 0.0, 3.5]);
    assert_at("a_7_-1.5_2.s2p", in_millimetres(Some("*_{y}_{x}.s2p")), [2.0, -1.5, 0.0]);
    assert_at("(1,2).s2p", in_millimetres(Some("({x},{y})")), [1.0, 2.0, 0.0]);
    assert_at("x-1cm-y--2cm.s2p", in_millimetres(Some("x-{x}cm-y-{y}*")), [10.0, -20.0, 0.0]);
}

#[test]
fn a_name_that_may_mean_two_things_is_refused() {
    let cases: [(&[&str], &str); 13] = [
        (&["thru.s2p"], "gives no position"),
        (&["scan_10_20.s2p"], "--names"),
        (&["x2in.s2p"], "not clear"),
        (&["x2_5_y3_5.s2p"], "not clear"),
        (&["x1_y2_5mm.s2p"], "not clear"),
        (&["x1mm_x2mm.s2p"], "not clear"),
        (&["10_20mm.s2p"], "not clear"),
        (&["x.5mm_3mm.s2p"], "not clear"),
        (&["x-1mm-y-2mm.s2p", "x-2mm-y-2mm.s2p"], "may or may not be a minus"),
        (&["x-1mm.s2p", "x--2mm.s2p"], "may or may not be a minus"),
        (&["x1mm_y2mm.s2p", "x2mm.s2p"], "gives y"),
        (&["x1mm_h2mm.s2p", "x2mm_h3mm.s2p"], "\"h3mm\" changes"),
        (&["scanx1_y2.s2p", "scanx2_y3.s2p"], "\"scanx2\" changes"),
    ];
    for (paths, words) in cases {
        assert_refused(named(paths, in_millimetres(None)), words);
    }
    assert_refused(named(&["x1_y2mm.s2p"], TableOptions::default()), "x in the file's name lacks its unit");
    assert_refused(named(&["1_2_3.s2p"], in_millimetres(Some("*_{x}*"))), "more than one way");
    assert_refused(named(&["1_2_3.s2p"], in_millimetres(Some("{x}_{y}"))), "does not fit");
    assert!(["{x}{x}", "{w}", "*a*b*c*{x}"].iter().all(|pattern| pattern.parse::<NamePattern>().is_err()));
}

#[test]
fn what_was_assumed_of_the_names_is_said() {
    let warnings = |paths: &[&str]| named(paths, TableOptions::default()).unwrap().1.join("; ");
    assert_eq!(warnings(&["x-1mm-y2mm.s2p", "x1mm-y-2mm.s2p"]), "");
    assert!(warnings(&["x-1mm.s2p", "x-2mm.s2p"]).contains("every x in the names is negative"));
    assert!(warnings(&["1mm_2mm.s2p"]).contains("no axes"));
    assert!(warnings(&["a_x1mm.s2p", "b_x1mm.s2p"]).contains("measured twice"));
    let table = Tables::new(TableOptions::default()).read(Path::new("y5mm.csv"), "x_mm,re,im\n1,1,0");
    assert!(table.unwrap().unwrap().1[0].contains("the file's name gives y"));
}

#[test]
fn names_and_folders_tell_users_and_antennas_apart() {
    let sweep = |gain: u8| format!("# Hz S RI\n1e9 0 0 {gain} 0 0 0 0 0");
    let texts = [1, 2, 3, 4].map(sweep);
    let paths = ["ue2/ant10_x1mm.s2p", "ue2/ant2_x1mm.s2p", "UE_7_ant2_x1mm.s2p", "ue7/ant10/x1mm.s2p"];
    let files: Vec<(&str, &str)> = paths.into_iter().zip(texts.iter().map(String::as_str)).collect();
    let (measured, warnings) = read(&files, TableOptions::default()).unwrap();
    assert_eq!(measured.fri.users.iter().map(|user| &user.id).collect::<Vec<_>>(), ["ue2", "ue7"]);
    assert!(warnings.is_empty());
    assert_eq!(gains(Ok((measured, warnings))), [2.0, 1.0]);
    assert_refused(read(&files[..3], TableOptions::default()), "of \"UE_7_ant2_x1mm.s2p\", user \"ue7\" has 0 rows");
}

#[test]
fn every_form_of_a_two_port_gives_s21() {
    let forms = [
        ("x1mm.s2p", TWO_PORT.to_owned()),
        ("x1mm.txt", TWO_PORT.to_lowercase().replace('\n', " ! note\r").replace(' ', "\t") + "\u{1a}"),
        ("x1mm.s2p", TWO_PORT.replace('.', ",").replace("GHz S RI R 50", "R 50 RI S GHz")),
        ("x1mm.s2p", format!("\u{feff}{TWO_PORT}! Noise\n1.0 1 2 3 4\n1.2 1 2 3 4")),
        ("x1mm.s2p", "#\n1 1 0 21 0 1 0 1 0\n1.1 1 0 21 180 1 0 1 0".into()),
        ("x1mm.s2p", "# kHz DB\n1e6 -200 45 -inf 0 26.44438589 0 nan 0\n1.1e6 0 0 -200 45 26.44438589 180 0 0".into()),
        ("x1mm.s1p", "# Hz S RI\n1e9 21 0\n1.1e9 -21 0".into()),
        ("x1mm.ts", VERSION_2.into()),
        ("x1mm.csv", KEYSIGHT.into()),
    ];
    for (path, text) in &forms {
        assert_eq!(gains(read(&[(path, text)], TableOptions::default())), [21.0, -21.0], "{text}");
    }
    let mixed = [("x1mm.s2p", TWO_PORT), ("x2mm.ts", VERSION_2), ("x3mm.csv", KEYSIGHT)];
    assert_eq!(gains(read(&mixed, TableOptions::default())), [21.0, -21.0].repeat(3));
    let upper = TableOptions { sweep_hz: Some(1.1e9..=2e9), ..TableOptions::default() };
    assert_eq!(gains(read(&mixed, upper)), [-21.0; 3]);
    let one_way = TWO_PORT.replace("12 0", "1200 0");
    assert!(read(&[("x1mm.s2p", &one_way)], TableOptions::default()).unwrap().1[0].contains("S12 is over 20 dB"));
}

#[test]
fn a_triangle_stands_for_a_symmetric_matrix() {
    let parameters = ["S12", "S31", "S23", "S32", "S33"].map(|name| name.parse().unwrap()).to_vec();
    for (half, pairs) in [("Lower", "11 0\n21 0 22 0\n31 0 32 0 33 0"), ("upper", "11 0 21 0 31 0\n22 0 32 0\n33 0")] {
        let text =
            format!("[Version] 2.1\n# Hz RI\n[Number of Ports] 3\n[Matrix Format] {half}\n[Network Data]\n1e9 {pairs}");
        let options = TableOptions { parameters: parameters.clone(), ..TableOptions::default() };
        assert_eq!(gains(read(&[("x1mm.ts", &text)], options)), [21.0, 31.0, 32.0, 32.0, 33.0]);
    }
}

#[test]
fn a_doubtful_touchstone_file_is_refused() {
    let cases = [
        (String::new(), "no data"),
        (TWO_PORT.replace("# GHz S RI R 50", ""), "no line gives the unit"),
        (TWO_PORT.replace("GHz", "THz"), "line 2: \"thz\" is no option"),
        (TWO_PORT.replace(" S ", " Z "), "Z-parameters"),
        (TWO_PORT.replace("GHz", "Hz"), "check its unit"),
        (TWO_PORT.replace("1.1", "18"), "--sweep-hz"),
        (TWO_PORT.replace("1.1", "1.2"), "differ from those of \"x0mm.s2p\""),
        (TWO_PORT.replace("RI", "MA"), "line 4: the frequency or S21"),
        (TWO_PORT.replace("-21", "NaN"), "line 4: the frequency or S21"),
        (TWO_PORT.replace("-21", "--"), "line 4: \"--\" is no number"),
        (TWO_PORT.replace("-21", "0").replace("21", "0"), "the channel is S12 here"),
        (TWO_PORT.replace(" -12 0 22 0", ""), "line 4: this frequency has 5 numbers"),
        ("# Hz RI\n1e9 1 0\n2e9 1 0\n3e9 1 0".into(), "wrong ending"),
        (format!("{TWO_PORT}# Hz S DB"), "changes"),
        (VERSION_2.replace("cies] 2", "cies] 3"), "2 of its 3"),
        (VERSION_2.replace("[Reference]", "[Mixed-Mode Order]"), "mixed-mode"),
    ];
    for (text, words) in cases {
        assert_refused(read(&[("x0mm.s2p", TWO_PORT), ("x1mm.s2p", &text)], TableOptions::default()), words);
    }
}

fn damaged(text: &str, edits: &[(Index, &str)]) -> String {
    let mut letters: Vec<String> = text.chars().map(String::from).collect();
    edits.iter().for_each(|(at, text)| *at.get_mut(&mut letters) = (*text).to_owned());
    letters.concat()
}

fn edits() -> impl Strategy<Value = Vec<(Index, &'static str)>> {
    let pieces = "||0|1|9|99999999999999999999|e|e999|-|--|.|,|_| |\n|!|#|[|]|(|:|x|y|s|S|m|p|µ|İ|−|/|nan|inf|S21";
    prop::collection::vec((any::<Index>(), select(pieces.split('|').collect::<Vec<_>>())), 0..4)
}

proptest! {
    #![proptest_config(Runs { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 3000, ..Runs::default() })]

    #[test]
    fn damage_to_a_name_or_a_file_gives_one_short_error_or_finite_channels(
        text in select(vec![TWO_PORT, VERSION_2, KEYSIGHT]),
        name in select(vec!["ue1_x1.5mm_y-2_5cm.s2p", "pos_1mm_m2p5mm.ts", "ant2/x[mm]=1e-3.csv"]),
        pattern in select(vec![None, None, Some("{user}_*{x}mm*")]),
        text_edits in edits(),
        name_edits in edits(),
    ) {
        let mut tables = Tables::new(in_millimetres(pattern));
        let name = damaged(name, &name_edits);
        let table = tables.read(Path::new(&name), &damaged(text, &text_edits));
        match table.and_then(|own| own.map_or_else(|| tables.sweeps().map(Option::unwrap), Ok)) {
            Ok((measured, _)) => {
                prop_assert!(measured.readings[0].positions_m[0].iter().all(|metres| metres.is_finite()));
                let channels = measured.channels(measured.subcarriers_hz.len()).unwrap_or_default();
                prop_assert!(channels.iter().flatten().flatten().all(|gain| gain.is_finite()));
            }
            Err(refusal) => prop_assert!(refusal.message.len() < 400 && !refusal.message.contains('\n')),
        }
    }
}
