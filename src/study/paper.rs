//! The figures that the paper's text states, each beside the one found here.

use optimizer::solver::Algorithm::{self, AsMmse, AsZf, McpMmse, McpZf, MmseMdd, ZfMdd};

use super::figure::{Content, Figure};
use super::statistics::{Draws, MeanWithMargin};

pub struct Claim {
    pub quantity: &'static str,
    pub paper: &'static str,
    pub ours: MeanWithMargin,
}

/// Past the last point of any curve.
const END: f64 = f64::INFINITY;

/// Those that `figures` bear on. They mean something only on the paper's own set-up.
pub fn claims(figures: &[Figure]) -> Vec<Claim> {
    let named = |name: &str| figures.iter().find(|figure| figure.name == name);
    let part_at = |name: &str, algorithm: Algorithm, part: Option<&str>, x: f64| -> Option<Draws> {
        let curve = named(name)?.curves().iter().find(|curve| (curve.algorithm, curve.part) == (algorithm, part))?;
        curve.points.iter().rfind(|(at, _)| *at <= x).map(|(_, samples)| samples.clone())
    };
    let at = |name, algorithm, x| part_at(name, algorithm, None, x);
    let less = |a: Option<Draws>, b: Option<Draws>| Some(a?.less(&b?));
    let change = |name, algorithm, from, to| less(at(name, algorithm, to), at(name, algorithm, from));
    let drop = |part| {
        less(part_at("signal-interference", MmseMdd, part, 0.0), part_at("signal-interference", MmseMdd, part, END))
    };
    let gap = |worse, better| less(at("schemes", worse, END), at("schemes", better, END));
    let lone_gain = named("gain-map").and_then(|figure| match &figure.content {
        Content::Map(map) => Some(Draws(vec![map.marks.get(1)?.gain_db - map.marks.first()?.gain_db])),
        _ => None,
    });
    let claims = [
        ("ZF at the origin (dBm)", "39.8", at("convergence", ZfMdd, 0.0)),
        ("ZF after the descent (dBm)", "29.7", at("convergence", ZfMdd, END)),
        ("MMSE at the origin (dBm)", "35.8", at("convergence", MmseMdd, 0.0)),
        ("MMSE after the descent (dBm)", "28.4", at("convergence", MmseMdd, END)),
        ("ZF: still to gain after 40 iterations (dB)", "steady", change("convergence", ZfMdd, END, 40.0)),
        ("MMSE: still to gain after 40 iterations (dB)", "steady", change("convergence", MmseMdd, END, 40.0)),
        ("Fall in signal power (dB)", "1", drop(Some("signal"))),
        ("Fall in interference power (dB)", "over 4", drop(Some("interference"))),
        ("MMSE: change in channel gain (dB)", "falls", change("channel-gain", MmseMdd, 0.0, END)),
        ("ZF: change in channel gain (dB)", "falls", change("channel-gain", ZfMdd, 0.0, END)),
        ("MMSE: change in cross-correlation", "falls", change("cross-correlation", MmseMdd, 0.0, END)),
        ("ZF: change in cross-correlation", "falls", change("cross-correlation", ZfMdd, 0.0, END)),
        ("One user's gain, on one draw (dB)", "6", lone_gain),
        ("zf-mdd over mmse-mdd (dB)", "1.3", gap(ZfMdd, MmseMdd)),
        ("mmse-no-iteration over mmse-mdd (dB)", "above 0", gap(Algorithm::MmseNoIteration, MmseMdd)),
        ("zf-mdd over mmse-no-iteration (dB)", "above 0", gap(ZfMdd, Algorithm::MmseNoIteration)),
        ("as-mmse over mmse-mdd (dB)", "above 0", gap(AsMmse, MmseMdd)),
        ("as-zf over zf-mdd (dB)", "above 0", gap(AsZf, ZfMdd)),
        ("mcp-mmse over as-mmse (dB)", "above 0", gap(McpMmse, AsMmse)),
        ("mcp-zf over as-zf (dB)", "above 0", gap(McpZf, AsZf)),
        ("MMSE: gain from 10 to 18 paths (dB)", "small", change("paths", MmseMdd, 18.0, 10.0)),
        ("MMSE: gain from a side of 2 to 3 wavelengths (dB)", "none", change("region", MmseMdd, 3.0, 2.0)),
        ("mcp-mmse: change from a side of 0.1 to 3 (dB)", "rises", change("region", McpMmse, 0.1, 3.0)),
        ("ZF: loss at AoD error 0.2 (dB)", "at most 0.6", change("aod-error", ZfMdd, 0.0, 0.2)),
        ("MMSE: loss at AoD error 0.2 (dB)", "at most 0.6", change("aod-error", MmseMdd, 0.0, 0.2)),
        ("ZF: loss at PRM error 0.2 (dB)", "2.8", change("prm-error", ZfMdd, 0.0, 0.2)),
        ("MMSE: loss at PRM error 0.2 (dB)", "1.7", change("prm-error", MmseMdd, 0.0, 0.2)),
    ];
    claims
        .into_iter()
        .filter_map(|(quantity, paper, ours)| Some(Claim { quantity, paper, ours: ours?.estimate()? }))
        .collect()
}
