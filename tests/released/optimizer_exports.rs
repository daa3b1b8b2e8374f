//! Every export of `movant-optimizer` 0.1.0, with its type. This is never run: it only has to compile.

use std::error::Error;
use std::fmt::Debug;
use std::fmt::Display;
use std::hash::Hash;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use optimizer::channel::{
    GainMap, MAX_SUBBANDS, OUTAGE_RANGE, PathResponse, Paths, Plane, Point, PowerMap, Region, Scene, SceneError,
    Uncertainty, User, dbm_from_watts, direction, planar_array, watts_from_dbm,
};
use optimizer::estimate::{
    Estimate, EstimateError, MAX_ANTENNAS, MAX_PATHS, MAX_POINTS, MAX_SPAN_WAVELENGTHS, MAX_SUBCARRIERS, MAX_VALUES,
    MIN_POINTS, Measurement, PhaseReference, Prediction, Sounding, Tracked, Tracker, Warning, estimate, estimate_all,
    paths_at,
};
use optimizer::scenario::{Scenario, drift};
use optimizer::solver::{
    Admission, Algorithm, Ending, Infeasible, Iteration, MddSettings, Reason, Served, Settings, SettingsError,
    Solution, SolveError, Solver, UnknownAlgorithm, Unserved, evaluate,
};
use optimizer::survey::{
    MAX_POINTS as SURVEY_MAX_POINTS, MAX_REFINEMENTS, Refreshed, Stage, Step, StepLimits, Survey, SurveyError,
    Tracking, UserFit,
};
use optimizer::{Complex64, DMatrix, DVector, Vector3};
use rand::Rng;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{any, is};

fn functions_and_constants() {
    let _: fn(Point) -> Vector3<f64> = |alias| alias;
    let _: fn(f64, f64) -> Vector3<f64> = direction;
    let _: fn(usize, usize, Plane, f64) -> Vec<Point> = planar_array;
    let _: usize = MAX_SUBBANDS;
    let _: RangeInclusive<f64> = OUTAGE_RANGE;
    let _: fn(f64) -> f64 = dbm_from_watts;
    let _: fn(f64) -> f64 = watts_from_dbm;
    let _: fn(&Measurement, &[f64], f64) -> Paths = paths_at;
    let _: usize = MIN_POINTS;
    let _: usize = MAX_POINTS;
    let _: usize = MAX_ANTENNAS;
    let _: usize = MAX_SUBCARRIERS;
    let _: usize = MAX_VALUES;
    let _: f64 = MAX_SPAN_WAVELENGTHS;
    let _: usize = MAX_PATHS;
    let _: fn(&Sounding, &AtomicBool) -> Result<Estimate, EstimateError> = estimate;
    let _: fn(&[Sounding], &AtomicBool) -> Vec<Result<Estimate, EstimateError>> = estimate_all;
    fn call_drift(scene: &mut Scene, rng: &mut impl Rng) {
        drift(scene, rng);
    }
    let _: fn(&Scene, &[Point], &Settings) -> Result<Solution, SolveError> = evaluate;
    let _: usize = SURVEY_MAX_POINTS;
    let _: usize = MAX_REFINEMENTS;
}

fn gain_map_type(value: GainMap) {
    implements!(GainMap: Clone + Debug + PartialEq + Send + Sync);
    let _: &usize = &value.side;
    let _: &Vec<f64> = &value.gain_db;
    let _: fn(&Scene, &Paths, &Region, [usize; 2], Point, usize) -> GainMap = GainMap::new;
}

fn plane_type(value: Plane) {
    implements!(Plane: Clone + Copy + Debug + Default + DeserializeOwned + PartialEq + Send + Serialize + Sync);
    match value {
        Plane::Xy => {}
        Plane::Xz => {}
        Plane::Yz => {}
    }
}

fn region_type() {
    implements!(Region: Clone + Copy + Debug + PartialEq + Send + Sync);
    let _ = Region { min: any::<Point>(), max: any::<Point>() };
    let _: fn(f64) -> Region = Region::cube;
    let _: fn(Point) -> Region = Region::point;
    let _: fn(&Region, Point) -> Point = Region::clamp;
    let _: fn(&Region, &Region) -> Option<Region> = Region::intersection;
}

fn power_map_type(value: PowerMap) {
    implements!(PowerMap: Clone + Debug + PartialEq + Send + Sync);
    let _: &usize = &value.side;
    let _: &Vec<Option<f64>> = &value.total_dbm;
    let _: fn(&Scene, &[Point], usize, &Region, [usize; 2], usize) -> Option<PowerMap> = PowerMap::new;
}

fn path_response_type(value: PathResponse) {
    implements!(PathResponse: Clone + Debug + PartialEq + Send + Sync);
    match value {
        PathResponse::Diagonal(field_0) => is::<Vec<Complex64>>(field_0),
        PathResponse::Full(field_0) => is::<DMatrix<Complex64>>(field_0),
        PathResponse::Elements(field_0) => is::<DMatrix<Complex64>>(field_0),
    }
    let _: fn(&PathResponse) -> &[Complex64] = PathResponse::gains;
    let _: fn(&mut PathResponse) -> &mut [Complex64] = PathResponse::gains_mut;
}

fn paths_type() {
    implements!(Paths: Clone + Debug + Default + PartialEq + Send + Sync);
    let _ = Paths {
        departures: any::<Vec<Vector3<f64>>>(),
        arrivals: any::<Vec<Vector3<f64>>>(),
        response: any::<PathResponse>(),
        reference_m: any::<Point>(),
        delays_s: any::<Vec<f64>>(),
        error_db: any::<Option<f64>>(),
        model_error_db: any::<Option<f64>>(),
    };
    fn call_with_error(this: &Paths, error: Uncertainty, rng: &mut impl Rng) {
        let _: Paths = Paths::with_error(this, error, rng);
    }
    let _: fn(Vec<Vector3<f64>>, Vec<Vector3<f64>>, PathResponse) -> Paths = Paths::new;
    fn call_diagonal(
        departures: impl Into<Vec<Vector3<f64>>>,
        arrivals: impl Into<Vec<Vector3<f64>>>,
        gains: impl Into<Vec<Complex64>>,
    ) {
        let _: Paths = Paths::diagonal(departures, arrivals, gains);
    }
    fn call_elements(departures: impl Into<Vec<Vector3<f64>>>, channels: DMatrix<Complex64>) {
        let _: Paths = Paths::elements(departures, channels);
    }
}

fn scene_type() {
    implements!(Scene: Clone + Debug + PartialEq + Send + Sync);
    let _ = Scene {
        wavelength_m: any::<f64>(),
        noise_w: any::<f64>(),
        antennas_m: any::<Vec<Point>>(),
        users: any::<Vec<User>>(),
        uncertainty: any::<Uncertainty>(),
        bandwidth_hz: any::<Option<f64>>(),
        subbands: any::<Option<usize>>(),
        outage: any::<Option<f64>>(),
    };
    let _: fn(&Scene) -> Vec<f64> = Scene::subbands_hz;
    let _: fn(&Scene, &Paths) -> f64 = Scene::delay_spread_s;
    let _: fn(&Scene, &Paths, Point, &[f64]) -> DMatrix<Complex64> = Scene::band_channels;
    let _: fn(&Scene, Uncertainty, u64) -> Scene = Scene::with_error;
    let _: fn(f64, f64, Vec<Point>, Vec<User>) -> Scene = Scene::new;
    let _: fn(&Scene) -> usize = Scene::antennas;
    let _: fn(&Scene, &Paths) -> DMatrix<Complex64> = Scene::path_channels;
    let _: fn(&Scene, &Paths, Point) -> DVector<Complex64> = Scene::field_response;
    let _: fn(&Scene, &Paths, Point) -> DVector<Complex64> = Scene::channel;
    let _: fn(&Scene) -> Result<(), SceneError> = Scene::validate;
}

fn uncertainty_type() {
    implements!(Uncertainty: Clone + Copy + Debug + Default + PartialEq + Send + Sync);
    let _ = Uncertainty { aod: any::<f64>(), prm: any::<f64>() };
    let _: fn(&Uncertainty) -> bool = Uncertainty::is_exact;
}

fn user_type() {
    implements!(User: Clone + Debug + PartialEq + Send + Sync);
    let _ = User {
        id: any::<String>(),
        rate_bps_hz: any::<f64>(),
        paths: any::<Arc<Paths>>(),
        region_m: any::<Region>(),
        max_power_w: any::<Option<f64>>(),
        priority: any::<i32>(),
    };
    fn call_new(id: impl Into<String>, rate_bps_hz: f64, paths: impl Into<Arc<Paths>>, region_m: Region) {
        let _: User = User::new(id, rate_bps_hz, paths, region_m);
    }
}

fn scene_error_type(value: SceneError) {
    implements!(SceneError: Clone + Debug + Display + Error + PartialEq + Send + Sync);
    match value {
        SceneError::Value { field, expected } => is::<(String, &'static str)>((field, expected)),
        SceneError::Size { field, found, expected, each } => {
            is::<(String, usize, usize, &'static str)>((field, found, expected, each))
        }
        SceneError::NoAntennas => {}
        _ => {}
    }
}

fn estimate_error_type(value: EstimateError) {
    implements!(EstimateError: Clone + Debug + Display + Error + PartialEq + Send + Sync);
    match value {
        EstimateError::TooFewPoints { points } => is::<(usize,)>((points,)),
        EstimateError::OnePlace { span_wavelengths } => is::<(f64,)>((span_wavelengths,)),
        EstimateError::TooWide { span_wavelengths } => is::<(f64,)>((span_wavelengths,)),
        EstimateError::NoSignal => {}
        EstimateError::TooLarge { what, count, limit } => is::<(&'static str, usize, usize)>((what, count, limit)),
        EstimateError::Shape { index, found, expected } => {
            is::<(usize, (usize, usize), (usize, usize))>((index, found, expected))
        }
        EstimateError::NotFinite { index } => is::<(usize,)>((index,)),
        EstimateError::Wavelength => {}
        EstimateError::Subcarriers => {}
        EstimateError::Region => {}
        EstimateError::Degenerate => {}
        EstimateError::Interrupted => {}
        _ => {}
    }
}

fn warning_type(value: Warning) {
    implements!(Warning: Clone + Debug + Display + PartialEq + Send + Sync);
    match value {
        Warning::PoorFit { error_db } => is::<(f64,)>((error_db,)),
        Warning::FewPoints { points } => is::<(usize,)>((points,)),
        Warning::DeadAntennas(field_0) => is::<Vec<usize>>(field_0),
        Warning::LeftOut(field_0) => is::<Vec<usize>>(field_0),
        Warning::Thinned { used } => is::<(usize,)>((used,)),
        Warning::Aliased => {}
        Warning::WrongScale => {}
        Warning::Strained => {}
        Warning::Unchanging => {}
        Warning::BeyondMeasured => {}
        Warning::FewSubcarriers => {}
        _ => {}
    }
}

fn prediction_type() {
    implements!(Prediction: Clone + Debug + PartialEq + Send + Sync);
    let _ = Prediction { h: any::<DMatrix<Complex64>>(), variance: any::<f64>() };
}

fn measurement_type() {
    implements!(Measurement: Clone + Debug + PartialEq + Send + Sync);
    let _ = Measurement { position_m: any::<Point>(), h: any::<DMatrix<Complex64>>() };
}

fn sounding_type() {
    implements!(Sounding: Clone + Debug + PartialEq + Send + Sync);
    let _ = Sounding {
        wavelength_m: any::<f64>(),
        subcarriers_hz: any::<Vec<f64>>(),
        measurements: any::<Vec<Measurement>>(),
        region_m: any::<Option<Region>>(),
    };
}

fn tracked_type(value: Tracked) {
    implements!(Tracked: Clone + Debug + PartialEq + Send + Sync);
    let _: &Paths = &value.paths;
    let _: &bool = &value.fits;
    let _: &f64 = &value.misfit_db;
}

fn tracker_type() {
    implements!(Tracker: Clone + Debug + Send + Sync);
    let _: fn(&Estimate) -> Tracker = Tracker::new;
    let _: fn(&mut Tracker, &Measurement) -> Result<Tracked, EstimateError> = Tracker::update;
}

fn estimate_type(value: Estimate) {
    implements!(Estimate: Clone + Debug + Send + Sync);
    let _: &Paths = &value.paths;
    let _: &Region = &value.measured_m;
    let _: &f64 = &value.noise_variance;
    let _: &f64 = &value.model_error_db;
    let _: &PhaseReference = &value.phase_reference;
    let _: &Vec<Warning> = &value.warnings;
    let _: fn(&Estimate, Point) -> Prediction = Estimate::predict;
    let _: fn(&Estimate, &Measurement) -> Prediction = Estimate::denoise;
}

fn phase_reference_type(value: PhaseReference) {
    implements!(PhaseReference: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
    match value {
        PhaseReference::Shared => {}
        PhaseReference::PerMeasurement => {}
        PhaseReference::PerSubcarrier => {}
    }
    let _: fn(PhaseReference) -> bool = PhaseReference::is_shared;
}

fn scenario_type() {
    implements!(Scenario: Clone + Debug + Default + Display + PartialEq + Send + Sync);
    let _ = Scenario {
        n1: any::<usize>(),
        n2: any::<usize>(),
        plane: any::<Plane>(),
        users: any::<usize>(),
        paths: any::<usize>(),
        aoas: any::<usize>(),
        wavelength_m: any::<f64>(),
        reference_gain_db: any::<f64>(),
        path_loss_exponent: any::<f64>(),
        noise_dbm: any::<f64>(),
        region_wavelengths: any::<f64>(),
        rate_bps_hz: any::<f64>(),
        min_distance_m: any::<f64>(),
        max_distance_m: any::<f64>(),
        bandwidth_hz: any::<Option<f64>>(),
        mean_delay_s: any::<f64>(),
    };
    let _: Scenario = Scenario::PAPER;
    let _: fn(usize) -> String = Scenario::user_id;
    let _: fn(&Scenario, u64) -> Scene = Scenario::seeded;
    fn call_draw(this: &Scenario, rng: &mut impl Rng) {
        let _: Scene = Scenario::draw(this, rng);
    }
}

fn infeasible_type(value: Infeasible) {
    implements!(Infeasible: Clone + Debug + Display + Error + PartialEq + Send + Sync);
    let _: &String = &value.cause;
    let _: &Vec<Unserved> = &value.unserved;
}

fn solve_error_type(value: SolveError) {
    implements!(SolveError: Clone + Debug + Display + Error + From<Infeasible> + From<SceneError> + From<SettingsError> + PartialEq + Send + Sync);
    match value {
        SolveError::Settings(field_0) => is::<SettingsError>(field_0),
        SolveError::Scene(field_0) => is::<SceneError>(field_0),
        SolveError::Positions { given, users } => is::<(usize, usize)>((given, users)),
        SolveError::NarrowBandOnly(field_0) => is::<Algorithm>(field_0),
        SolveError::ExactChannelsOnly(field_0) => is::<Algorithm>(field_0),
        SolveError::TooManySubbands { subbands, most } => is::<(usize, usize)>((subbands, most)),
        SolveError::Infeasible(field_0) => is::<Infeasible>(field_0),
        _ => {}
    }
}

fn admission_type(value: Admission) {
    implements!(Admission: Clone + Copy + Debug + Default + DeserializeOwned + PartialEq + Send + Serialize + Sync);
    match value {
        Admission::AsMany => {}
        Admission::AllOrNothing => {}
    }
}

fn algorithm_type(value: Algorithm) {
    implements!(Algorithm: Clone + Copy + Debug + Default + DeserializeOwned + Eq + FromStr + Hash + PartialEq + Send + Serialize + Sync);
    match value {
        Algorithm::Global => {}
        Algorithm::MmseMdd => {}
        Algorithm::ZfMdd => {}
        Algorithm::FixedMmse => {}
        Algorithm::FixedZf => {}
        Algorithm::AsMmse => {}
        Algorithm::AsZf => {}
        Algorithm::McpMmse => {}
        Algorithm::McpZf => {}
        Algorithm::MmseNoIteration => {}
    }
    let _: [Algorithm; 10] = Algorithm::ALL;
    let _: fn(Algorithm) -> &'static str = Algorithm::name;
    let _: fn(Algorithm) -> &'static str = Algorithm::summary;
    let _: fn(Algorithm) -> bool = Algorithm::handles_wide_bands;
    let _: fn(Algorithm) -> bool = Algorithm::handles_outage;
}

fn mdd_settings_type() {
    implements!(MddSettings: Clone + Debug + Default + DeserializeOwned + PartialEq + Send + Serialize + Sync);
    let _ = MddSettings {
        max_iterations: any::<usize>(),
        initial_step: any::<f64>(),
        shrink: any::<f64>(),
        armijo: any::<f64>(),
        tolerance: any::<f64>(),
        momentum: any::<f64>(),
        combinations: any::<Vec<[f64; 3]>>(),
    };
}

fn settings_type() {
    implements!(Settings: Clone + Debug + Default + DeserializeOwned + PartialEq + Send + Serialize + Sync);
    let _ = Settings {
        algorithm: any::<Algorithm>(),
        effort: any::<f64>(),
        deadline_ms: any::<Option<f64>>(),
        threads: any::<usize>(),
        seed: any::<u64>(),
        travel_db_per_wavelength: any::<f64>(),
        min_saving_db: any::<f64>(),
        limit_margin_db: any::<f64>(),
        admission: any::<Admission>(),
        mdd: any::<MddSettings>(),
    };
    let _: fn(&Settings) -> Result<(), SettingsError> = Settings::validate;
}

fn settings_error_type(value: SettingsError) {
    implements!(SettingsError: Clone + Debug + Display + Error + PartialEq + Send + Sync);
    match value {
        SettingsError::Range { key, value, low, high } => is::<(&'static str, f64, f64, f64)>((key, value, low, high)),
        SettingsError::CombinationCount => {}
        SettingsError::Combination(field_0) => is::<usize>(field_0),
        _ => {}
    }
}

fn unknown_algorithm_type() {
    implements!(UnknownAlgorithm: Clone + Debug + Display + Error + PartialEq + Send + Sync);
    let _ = UnknownAlgorithm(any::<String>());
}

fn ending_type(value: Ending) {
    implements!(Ending: Clone + Copy + Debug + Default + Eq + Ord + PartialEq + PartialOrd + Send + Sync);
    match value {
        Ending::Direct => {}
        Ending::Converged => {}
        Ending::IterationLimit => {}
        Ending::WorkLimit => {}
        Ending::Deadline => {}
        Ending::Interrupted => {}
        _ => {}
    }
    let _: fn(Ending) -> &'static str = Ending::name;
}

fn iteration_type(value: Iteration) {
    implements!(Iteration: Clone + Copy + Debug + Send + Sync);
    let _: &usize = &value.index;
    let _: &&[usize] = &value.users;
    let _: &&[Point] = &value.positions_m;
    let _: &&[f64] = &value.powers_w;
}

fn reason_type(value: Reason) {
    implements!(Reason: Clone + Copy + Debug + Display + PartialEq + Send + Sync);
    match value {
        Reason::NoGain => {}
        Reason::OverLimit { rate_bps_hz, alone_w, limit_w, .. } => {
            is::<(f64, f64, f64)>((rate_bps_hz, alone_w, limit_w))
        }
        Reason::SharedLimits { rate_bps_hz, served, .. } => is::<(f64, usize)>((rate_bps_hz, served)),
        Reason::Inseparable { rate_bps_hz, served, antennas, zero_forcing, .. } => {
            is::<(f64, usize, usize, bool)>((rate_bps_hz, served, antennas, zero_forcing))
        }
        Reason::TooUncertain { rate_bps_hz, outage, served, .. } => {
            is::<(f64, f64, usize)>((rate_bps_hz, outage, served))
        }
        _ => {}
    }
}

fn served_type(value: Served) {
    implements!(Served: Clone + Debug + PartialEq + Send + Sync);
    let _: &usize = &value.user;
    let _: &Point = &value.position_m;
    let _: &f64 = &value.power_w;
    let _: &f64 = &value.rate_bps_hz;
    let _: &Option<f64> = &value.expected_rate_bps_hz;
    let _: &Vec<Complex64> = &value.combiner;
    let _: &Vec<Vec<Complex64>> = &value.combiners;
}

fn solution_type(value: Solution) {
    implements!(Solution: Clone + Debug + Default + PartialEq + Send + Sync);
    let _: &Vec<Served> = &value.served;
    let _: &Vec<Unserved> = &value.unserved;
    let _: &Vec<f64> = &value.subbands_hz;
    let _: &Ending = &value.ended;
    let _: &usize = &value.iterations;
    let _: fn(&Solution) -> f64 = Solution::total_power_w;
}

fn unserved_type(value: Unserved) {
    implements!(Unserved: Clone + Debug + Display + PartialEq + Send + Sync);
    let _: &usize = &value.user;
    let _: &Reason = &value.reason;
    let _: &Option<Ending> = &value.cut_short;
}

fn solver_type() {
    implements!(Solver: Debug + Default + Send + Sync);
    let _: fn(Settings) -> Solver = Solver::new;
    let _: fn(&Solver) -> &Settings = Solver::settings;
    let _: fn(&mut Solver, &Scene) -> Result<Solution, SolveError> = Solver::place;
    let _: fn(&mut Solver, &Scene, Option<&[Point]>, &AtomicBool) -> Result<Solution, SolveError> = Solver::solve;
    let _: fn(&mut Solver, &Scene, &[Point], &AtomicBool) -> Result<Solution, SolveError> = Solver::track;
    fn call_solve_observed(this: &mut Solver, scene: &Scene, observer: impl FnMut(&Iteration)) {
        let _: Result<Solution, SolveError> = Solver::solve_observed(this, scene, observer);
    }
}

fn refreshed_type(value: Refreshed) {
    implements!(Refreshed: Clone + Debug + Send + Sync);
    let _: &Scene = &value.scene;
    let _: &Vec<usize> = &value.misfits;
}

fn tracking_type() {
    implements!(Tracking: Clone + Debug + Send + Sync);
    let _: fn(&mut Tracking, &[(usize, Measurement)]) -> Result<Refreshed, SurveyError> = Tracking::refresh;
}

fn step_limits_type() {
    implements!(StepLimits: Clone + Copy + Debug + Default + PartialEq + Send + Sync);
    let _ = StepLimits { points: any::<Option<usize>>(), refinements: any::<Option<usize>>() };
}

fn step_type(value: Step) {
    implements!(Step: Clone + Debug + PartialEq + Send + Sync);
    match value {
        Step::Measure { stage, positions_m } => is::<(Stage, Vec<Point>)>((stage, positions_m)),
        Step::Finish { positions_m } => is::<(Vec<Point>,)>((positions_m,)),
    }
}

fn stage_type(value: Stage) {
    implements!(Stage: Clone + Copy + Debug + PartialEq + Send + Sync);
    match value {
        Stage::Sounding => {}
        Stage::Refining => {}
    }
}

fn user_fit_type(value: UserFit) {
    implements!(UserFit: Clone + Debug + Default + PartialEq + Send + Sync);
    let _: &Option<f64> = &value.error_db;
    let _: &Vec<String> = &value.warnings;
}

fn survey_error_type(value: SurveyError) {
    implements!(SurveyError: Clone + Debug + Display + Error + From<SolveError> + PartialEq + Send + Sync);
    match value {
        SurveyError::UserCount { given, expected } => is::<(usize, usize)>((given, expected)),
        SurveyError::Shape { id, given, expected } => {
            is::<(String, (usize, usize), (usize, usize))>((id, given, expected))
        }
        SurveyError::NotFinite { id } => is::<(String,)>((id,)),
        SurveyError::NotMeasuredThere { id } => is::<(String,)>((id,)),
        SurveyError::NotSurveyed { user } => is::<(usize,)>((user,)),
        SurveyError::Interrupted => {}
        SurveyError::Unsolved(field_0) => is::<SolveError>(field_0),
        _ => {}
    }
}

fn survey_type() {
    implements!(Survey: Clone + Debug + Send + Sync);
    let _: fn(&mut Survey, &mut Solver, &AtomicBool) -> Result<Step, SurveyError> = Survey::next_step;
    let _: fn(Scene, Vec<f64>, StepLimits, Vec<Point>) -> Survey = Survey::new;
    let _: fn(&mut Survey, Vec<Measurement>) -> Result<(), SurveyError> = Survey::record;
    let _: fn(&Survey, &[Point], &Settings) -> Result<Solution, SurveyError> = Survey::conclude;
    let _: fn(&Survey) -> Scene = Survey::model;
    let _: fn(&Survey) -> Vec<UserFit> = Survey::fits;
    let _: fn(&Survey, usize) -> &[Measurement] = Survey::measurements;
    let _: fn(&Survey) -> usize = Survey::steps;
    let _: fn(&Survey) -> usize = Survey::most_steps;
    let _: fn(&Survey) -> Tracking = Survey::tracking;
}
