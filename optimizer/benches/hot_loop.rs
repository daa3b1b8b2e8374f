//! How near the scan, the hottest loop of a search on many paths, comes to this processor's peak of multiply-adds.
//!
//!     cargo bench -p movant-optimizer --bench hot_loop
//!
//! The scan is private, so its source is compiled in here.
#![allow(dead_code, unused_imports, unused_macros, missing_docs)]

use std::hint::black_box;
use std::time::Instant;

use movant_optimizer::channel;
use pulp::{Arch, Simd, WithSimd};

#[path = "../src/kernels/mod.rs"]
mod kernels;
#[path = "../src/solver/search/steps/scan.rs"]
mod scan;

use kernels::{Cx, LaneRng, Lanes, Single};
use scan::{Margin, Places, scan};

/// A step with 16 antennas scans 80 places.
const DIMENSIONS: usize = 16;
const PLACES: usize = 80;
/// Enough independent sums to hide the latency of two units, and few enough for 16 registers.
const SUMS: usize = 12;
const ROUNDS: usize = 2000;

/// The shortest of many runs, in seconds.
fn fastest(mut run: impl FnMut()) -> f64 {
    let timed = |_| {
        let started = Instant::now();
        (0..20).for_each(|_| run());
        started.elapsed().as_secs_f64() / 20.0
    };
    (0..2000).map(timed).fold(f64::INFINITY, f64::min)
}

fn multiply_adds_alone<V: Lanes>(factor: V) -> [V; SUMS] {
    factor.vectorize(
        #[inline(always)]
        || {
            let mut sums = black_box([factor; SUMS]);
            for _ in 0..ROUNDS {
                for sum in &mut sums {
                    *sum = sum.plus(factor, factor);
                }
            }
            sums
        },
    )
}

struct Measure;

impl WithSimd for Measure {
    type Output = ();

    fn with_simd<S: Simd>(self, simd: S) {
        let (zero, lanes, mut rng) = (Single::zero(simd), Single::<S>::COUNT, LaneRng::new(0, 0));
        let here = rng.point(zero);
        let mut random = |length: usize| -> Vec<_> {
            (0..length).map(|_| Cx { re: rng.uniform(zero), im: rng.uniform(zero) }).collect()
        };
        let form = random(DIMENSIONS * DIMENSIONS);
        let places = |_| Places { coordinates: random(DIMENSIONS), ..Places::new(0, zero) };
        let places: Vec<_> = (0..PLACES / lanes).map(places).collect();
        let places: Vec<_> = places.iter().collect();
        let margin =
            Margin { level: here[0], form: &form, untaken: 0.0, travel_price: zero, anchor: channel::Point::zeros() };
        let peak = (lanes * SUMS * ROUNDS) as f64 / fastest(|| _ = black_box(multiply_adds_alone(here[0])));
        let seconds = fastest(|| _ = black_box(scan(black_box(&places), &margin, here)));
        // Each chain takes one for each real entry of its form. The products that the chains share take two.
        let rate = (PLACES * DIMENSIONS * DIMENSIONS * (lanes + 2)) as f64 / seconds;
        println!("{lanes} lanes of single precision, one core, in 10⁹ multiply-adds a second:");
        println!("peak {:.1}, scan {:.1} ({:.0} % of the peak)", peak / 1e9, rate / 1e9, 100.0 * rate / peak);
    }
}

fn main() {
    Arch::new().dispatch(Measure);
}
