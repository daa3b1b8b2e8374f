use optimizer::scenario::Scenario;

use super::convergence::Meter;
use super::*;

fn small() -> Scenario {
    Scenario { n1: 2, n2: 2, users: 3, ..Scenario::default() }
}

fn run(set_up: impl Into<SetUp>, draws: usize, seed: u64, study: Study) -> Vec<Figure> {
    Lab::new(Source::Drawn(set_up.into()), Settings::default(), draws, seed, 0).run(study, &ProgressBar::hidden())
}

fn samples(figure: &Figure, algorithm: Algorithm, point: usize) -> &[f64] {
    &figure.curves().iter().find(|curve| curve.algorithm == algorithm).unwrap().points[point].1.0
}

#[test]
fn the_seed_alone_decides_the_numbers() {
    let csv = |threads, seed| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| run(small(), 9, seed, Study::Schemes)[0].csv())
    };
    assert_eq!(csv(1, 1), csv(3, 1));
    assert_ne!(csv(1, 1), csv(1, 2));
}

#[test]
fn the_generator_starts_where_the_oracles_does() {
    // `reference.py` finds 36.1 dBm on its own 300 draws. Each mean has a standard error of 0.2 dB.
    let lab = Lab::new(Source::Drawn(SetUp::PAPER), Settings::default(), 300, 1, 0);
    let power = |draw| lab.solve(Algorithm::FixedMmse, &lab.problem(draw, |_| {})).unwrap().total_power_w();
    let mean_dbm = (0..300).map(|draw| optimizer::channel::dbm_from_watts(power(draw))).sum::<f64>() / 300.0;
    assert!((mean_dbm - 36.1).abs() < 0.8, "{mean_dbm}");
}

#[test]
fn errors_are_scored_on_the_true_channel() {
    let (exact, erring) = (&run(small(), 8, 1, Study::Schemes)[0], &run(small(), 8, 1, Study::PrmError)[0]);
    let total = |figure, algorithm, point| samples(figure, algorithm, point).iter().sum::<f64>();
    assert!((total(erring, Algorithm::Global, 0) - total(exact, Algorithm::Global, 0)).abs() < 1e-6);
    assert!((total(erring, Algorithm::FixedMmse, 4) - total(exact, Algorithm::FixedMmse, 0)).abs() < 1e-6);
    assert!(total(erring, Algorithm::Global, 4) > total(exact, Algorithm::Global, 0) + 0.5);
}

#[test]
fn infeasible_draws_are_counted_and_shown() {
    let figures = run(Scenario { users: 5, rate_bps_hz: 0.5, ..small() }, 4, 1, Study::Schemes);
    assert!(figures[0].csv().contains("\nzf-mdd,,,,4,4\n"));
    assert!(samples(&figures[0], Algorithm::MmseMdd, 0).iter().all(|power| power.is_finite()));
    let report = Report { set_up: "<script>".into(), is_papers_set_up: false, figures };
    let page = report.files().unwrap().pop().unwrap().1;
    assert!(page.contains("zf-mdd 4 of 4") && page.contains("4 infeasible") && !page.contains("<script>"));
}

#[test]
fn measured_signal_and_interference_give_the_target_sinr() {
    let lab = Lab::new(Source::Drawn(small().into()), Settings::default(), 1, 1, 0);
    let problem = lab.problem(0, |_| {});
    let served = lab.solve(Algorithm::FixedMmse, &problem).unwrap().served;
    let (positions_m, powers_w): (Vec<_>, Vec<_>) = served.iter().map(|user| (user.position_m, user.power_w)).unzip();
    let measures = Meter::new(problem.scene(), true).measure(&positions_m, &powers_w);
    let [signal, interference] = [measures.signal_db, measures.interference_db].map(|db| 10f64.powf(db / 10.0));
    assert!(interference > 1e-3 && (signal / (interference + 1.0) - 7.0).abs() < 1e-5, "{measures:?}");
}

#[test]
fn a_descent_starts_at_the_fixed_antennas_power_and_ends_at_its_plans() {
    let (schemes, convergence) = (&run(small(), 3, 1, Study::Schemes)[0], &run(small(), 3, 1, Study::Convergence)[0]);
    for (iteration, algorithm) in [(0, Algorithm::FixedMmse), (200, Algorithm::MmseMdd)] {
        let pairs = samples(convergence, Algorithm::MmseMdd, iteration).iter().zip(samples(schemes, algorithm, 0));
        pairs.for_each(|(traced, solved)| assert!((traced - solved).abs() < 0.01, "{traced} {solved}"));
    }
}

#[test]
fn enough_measured_points_lose_little() {
    let figure = &run(Scenario { n1: 4, ..small() }, 5, 1, Study::Points)[0];
    for curve in figure.curves() {
        let (points, losses) = curve.points.last().unwrap();
        assert!(*points == 32.0 && losses.0[0].abs() < 1.0, "{}: {losses:?}", curve.label());
    }
    assert!(figure.curves().iter().any(|curve| curve.points[0].1.0[0] > 0.3), "{}", figure.csv());
}

#[test]
fn the_gain_falls_with_the_bandwidth_and_most_when_placed_for_the_carrier() {
    let scenario = Scenario { bandwidth_hz: Some(80e6), ..small() };
    let (schemes, figure) =
        (&run(scenario.clone(), 4, 1, Study::Schemes)[0], &run(scenario, 4, 1, Study::Bandwidth)[0]);
    let total = |figure, algorithm| samples(figure, algorithm, 0).iter().sum::<f64>();
    let gain = |curve: usize, point: usize| figure.curves()[curve].points[point].1.0.iter().sum::<f64>();
    assert!((total(schemes, Algorithm::FixedMmse) - total(schemes, Algorithm::Global) - gain(0, 0)).abs() < 1e-9);
    assert!(total(schemes, Algorithm::ZfMdd).is_finite());
    assert!(gain(0, 0) > gain(0, 6) && gain(0, 6) > gain(2, 6) + 1.0 && gain(0, 6) > 0.0);
    assert!(figure.csv().contains("\nglobal,carrier,80,"));
}

fn bounded(name: Named) -> SetUp {
    let mut set_up = SetUp::from(name);
    set_up.scenario.rate_bps_hz = 0.0;
    set_up.bound_dbm();
    set_up
}

#[test]
fn a_rate_goal_has_its_own_figure_which_rises_with_the_power_and_with_moving() {
    let figure = &run(bounded(Named::ArraySum), 2, 1, Study::Power)[0];
    assert!(figure.csv().starts_with("algorithm,max_power_dbm,sum_rate_bps_hz,") && figure.curves().len() == 3);
    let total = |algorithm, point| samples(figure, algorithm, point).iter().sum::<f64>();
    assert!((0..6).map(|point| total(Algorithm::Global, point)).is_sorted());
    assert!((0..6).all(|point| total(Algorithm::Global, point) > 1.1 * total(Algorithm::FixedMmse, point)));
    let report = Report {
        set_up: String::new(),
        is_papers_set_up: false,
        figures: run(bounded(Named::ArraySum), 2, 1, Study::Schemes),
    };
    let summary = report.summary();
    assert!(summary.starts_with("Sum rate") && summary.find("global") < summary.find("fixed-mmse"), "{summary}");
}

#[test]
fn an_array_placed_on_an_estimate_is_scored_where_it_was_placed() {
    let [exact, erring] = [Study::Schemes, Study::PrmError].map(|study| run(bounded(Named::ArraySum), 3, 1, study));
    let total = |figures: &[Figure], point| samples(&figures[0], Algorithm::Global, point).iter().sum::<f64>();
    assert!((total(&erring, 0) - total(&exact, 0)).abs() < 0.01 && total(&erring, 4) < total(&exact, 0) - 1.0);
}

#[test]
fn a_study_that_does_not_apply_says_why() {
    let (array, paper) = (Source::Drawn(bounded(Named::ArraySum)), Source::Drawn(SetUp::PAPER));
    for study in [Study::Rate, Study::Convergence, Study::Points, Study::Region, Study::GainMap, Study::AodError] {
        assert!(study.obstacle(&array).is_some() && study.obstacle(&paper).is_none(), "{study:?}");
    }
    for study in [Study::Power, Study::ArrayRegion] {
        assert!(study.obstacle(&array).is_none() && study.obstacle(&paper).is_some(), "{study:?}");
    }
}
