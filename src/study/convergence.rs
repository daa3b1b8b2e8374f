//! What happens to the power and the channels as the descent goes on.

use indicatif::ProgressBar;
use nalgebra::DMatrix;
use num_complex::Complex64;
use optimizer::channel::{Point, Scene, dbm_from_watts};
use optimizer::solver::{Algorithm, Iteration, Problem, SolveOptions, Solver};

use super::figure::{Axis, Content, Curve, Figure, POWER};
use super::statistics::Draws;
use super::{Lab, each_draw};

const ALGORITHMS: [Algorithm; 3] = [Algorithm::Global, Algorithm::MmseMdd, Algorithm::ZfMdd];
const ITERATION: Axis = Axis { label: "Iteration", column: "iteration" };
/// Iterations past this are run, but not followed.
const MOST_ITERATIONS: usize = 500;

/// The last four are means over the users.
#[derive(Clone, Copy, Debug)]
pub struct Measures {
    pub power_dbm: f64,
    /// Over the noise, after MMSE combining.
    pub signal_db: f64,
    pub interference_db: f64,
    pub gain_db: f64,
    pub correlation: f64,
}

type Pick = (Option<&'static str>, fn(&Measures) -> f64);

pub fn figures(lab: &Lab, progress: &ProgressBar) -> Vec<Figure> {
    let traces = each_draw(lab.scenes(), progress, |draw| {
        let problem = lab.problem(draw, |_| {});
        ALGORITHMS.map(|algorithm| trace(lab, algorithm, &problem))
    });
    let last = lab.settings.mdd.max_iterations.min(MOST_ITERATIONS);
    let curve = |index: usize, (part, pick): Pick| {
        let at = |iteration: usize| {
            let reached = traces.iter().map(|traces| traces[index].get(iteration).or(traces[index].last()));
            (iteration as f64, Draws(reached.map(|measures| measures.map_or(f64::NAN, pick)).collect()))
        };
        Curve { algorithm: ALGORITHMS[index], part, points: (0..=last).map(at).collect() }
    };
    let figure = |name, title: &str, y, algorithms: usize, picks: &[Pick]| Figure {
        name,
        title: title.into(),
        caption: "The search of global has no such iterations, so its result is drawn as a level.".into(),
        content: Content::Curves {
            x: ITERATION,
            y,
            curves: picks.iter().flat_map(|pick| (0..algorithms).map(|index| curve(index, *pick))).collect(),
        },
    };
    let received = Axis { label: "Received power over noise (dB)", column: "over_noise_db" };
    let gain = Axis { label: "Mean channel power gain (dB)", column: "gain_db" };
    let correlation = Axis { label: "Normalised cross-correlation", column: "cross_correlation" };
    let both: [Pick; 2] = [(Some("signal"), |at| at.signal_db), (Some("interference"), |at| at.interference_db)];
    vec![
        figure("convergence", "Convergence", POWER, 3, &[(None, |at| at.power_dbm)]),
        figure("signal-interference", "Signal and interference by iteration", received, 2, &both),
        figure("channel-gain", "Channel gain by iteration", gain, 3, &[(None, |at| at.gain_db)]),
        figure("cross-correlation", "Cross-correlation by iteration", correlation, 3, &[(None, |at| at.correlation)]),
    ]
}

/// From the start to the result. Empty if the rates cannot be met.
fn trace(lab: &Lab, algorithm: Algorithm, problem: &Problem) -> Vec<Measures> {
    let scene = problem.scene();
    let meter = Meter::new(scene, algorithm != Algorithm::ZfMdd);
    let mut trace = Vec::new();
    let observer = &mut |iteration: &Iteration| {
        if algorithm != Algorithm::Global
            && iteration.index <= MOST_ITERATIONS
            && iteration.users.len() == scene.users.len()
        {
            trace.push(meter.measure(iteration.positions_m, iteration.powers_w));
        }
    };
    let solution = Solver::new(lab.settings_for(algorithm)).solve_with(problem, SolveOptions::new().observer(observer));
    let Ok(solution) = solution else { return Vec::new() };
    let (positions_m, powers_w): (Vec<_>, Vec<_>) =
        solution.served.iter().map(|user| (user.position_m, user.power_w)).unzip();
    trace.push(meter.measure(&positions_m, &powers_w));
    trace
}

pub struct Meter<'a> {
    scene: &'a Scene,
    path_channels: Vec<DMatrix<Complex64>>,
    combines: bool,
}

impl<'a> Meter<'a> {
    /// Signal and interference are measured only if it `combines`.
    pub fn new(scene: &'a Scene, combines: bool) -> Self {
        Meter {
            scene,
            path_channels: scene.users.iter().map(|user| scene.path_channels(&user.paths)).collect(),
            combines,
        }
    }

    pub fn measure(&self, positions_m: &[Point], powers_w: &[f64]) -> Measures {
        let users = self.scene.users.iter().zip(&self.path_channels).zip(positions_m);
        let columns: Vec<_> =
            users.map(|((user, paths), at)| paths * self.scene.field_response(&user.paths, *at)).collect();
        let channels = DMatrix::from_columns(&columns);
        let (gram, count) = (channels.ad_mul(&channels), columns.len());
        let pairs = (0..count).flat_map(|user| (0..user).map(move |other| (user, other)));
        let correlations = pairs.map(|(a, b)| (gram[(a, b)].norm_sqr() / (gram[(a, a)].re * gram[(b, b)].re)).sqrt());
        let [signal, interference] =
            self.combines.then(|| self.received(&gram, powers_w)).flatten().unwrap_or([f64::NAN; 2]);
        let mean_db = |sum: f64| {
            if sum < 1e-10 * signal { -100.0 } else { 10.0 * (sum / count as f64).log10() }
        };
        Measures {
            power_dbm: dbm_from_watts(powers_w.iter().sum()),
            signal_db: mean_db(signal),
            interference_db: mean_db(interference),
            gain_db: 10.0 * (gram.trace().re / count as f64).log10(),
            correlation: correlations.sum::<f64>() / (count * (count - 1) / 2).max(1) as f64,
        }
    }

    /// Signal and interference over noise, each summed over the users. With the powers and the noise
    /// folded into H, and M = (I + HᴴH)⁻¹, the combiners are HM, WᴴH = I − M, and WᴴW = M − M².
    fn received(&self, gram: &DMatrix<Complex64>, powers_w: &[f64]) -> Option<[f64; 2]> {
        let count = powers_w.len();
        let loaded =
            gram.map_with_location(|a, b, entry| entry * (powers_w[a] * powers_w[b]).sqrt() / self.scene.noise_w);
        let inverse = (loaded + DMatrix::identity(count, count)).cholesky()?.inverse();
        Some((0..count).fold([0.0; 2], |[signal, interference], user| {
            let (own, all) = (inverse[(user, user)].re, inverse.column(user).norm_squared());
            let noise = own - all;
            [signal + (1.0 - own).powi(2) / noise, interference + (all - own * own) / noise]
        }))
    }
}
