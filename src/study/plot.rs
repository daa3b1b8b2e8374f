//! Figures as SVG.

use std::ops::Range;

use anyhow::Result;
use optimizer::solver::Algorithm;
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::bandwidth::FOR_THE_CARRIER;
use super::figure::{Axis, Content, Curve, Figure, Map, Quantity};
use super::points::RADIOS;
use super::statistics::Draws;

/// Plotters rounds to whole pixels, so it draws this much larger than the picture is shown.
const FINE: i32 = 10;
const SIZE: (i32, i32) = (760, 440);
const LEGEND_X: i32 = 575;
/// With more points than this a curve gets a band, and not markers and bars.
const FEW_POINTS: usize = 20;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
type Pixel = (i32, i32);

pub fn svg(figure: &Figure) -> Result<String> {
    let mut text = String::new();
    {
        let area = SVGBackend::with_string(&mut text, (fine(SIZE.0), fine(SIZE.1))).into_drawing_area();
        area.fill(&WHITE)?;
        match &figure.content {
            Content::Ranking(quantity, curves) => draw_ranking(&area, quantity, curves)?,
            Content::Curves { x, y, curves } => draw_curves(&area, *x, *y, curves)?,
            Content::Map(map) => draw_map(&area, map)?,
        }
        area.present()?;
    }
    let size = |scale: i32| format!("<svg width=\"{}\" height=\"{}\"", SIZE.0 * scale, SIZE.1 * scale);
    // Smoothed edges would leave seams between a map's cells.
    Ok(text.replacen(&size(FINE), &size(1), 1).replace("<rect ", "<rect shape-rendering=\"crispEdges\" "))
}

fn fine(pixels: i32) -> u32 {
    (pixels * FINE) as u32
}

fn font(size: i32) -> TextStyle<'static> {
    ("Helvetica, Arial, sans-serif", size * FINE).into_font().color(&BLACK)
}

fn write(area: &Area, text: &str, at: Pixel, anchor: HPos) -> Result<()> {
    Ok(area.draw_text(text, &font(16).pos(Pos::new(anchor, VPos::Center)), at)?)
}

fn number(value: &f64) -> String {
    ((value * 1e4).round() / 1e4 + 0.0).to_string().replace('-', "−")
}

/// The colours are told apart with colour blindness, and the shapes and dashes in grey print.
struct Look {
    colour: RGBColor,
    corners: u8,
    is_dashed: bool,
}

impl Look {
    fn of(algorithm: Algorithm) -> Look {
        let (colour, corners) = match algorithm {
            Algorithm::Global => (RGBColor(213, 94, 0), 4),
            Algorithm::MmseMdd | Algorithm::ZfMdd => (RGBColor(0, 114, 178), 16),
            Algorithm::MmseNoIteration => (RGBColor(86, 180, 233), 5),
            Algorithm::AsMmse | Algorithm::AsZf => (RGBColor(0, 158, 115), 3),
            Algorithm::McpMmse | Algorithm::McpZf => (RGBColor(204, 121, 167), 6),
            Algorithm::FixedMmse | Algorithm::FixedZf => (RGBColor(80, 80, 80), 8),
        };
        Look { colour, corners, is_dashed: algorithm.name().contains("zf") }
    }

    /// Curves of one algorithm differ by a dash, or by borrowing the looks of others.
    fn of_curve(curve: &Curve) -> Look {
        let radio = RADIOS.iter().position(|radio| curve.part == Some(radio.label));
        let borrowed = radio.map(|radio| [Algorithm::Global, Algorithm::MmseMdd, Algorithm::AsMmse][radio]);
        let mut look = Look::of(borrowed.unwrap_or(curve.algorithm));
        look.is_dashed |= matches!(curve.part, Some("interference" | FOR_THE_CARRIER));
        look
    }

    fn line(&self, area: &Area, points: Vec<Pixel>) -> Result<()> {
        let stroke = self.colour.stroke_width(fine(3) / 2);
        if self.is_dashed {
            area.draw(&plotters::element::DashedPathElement::new(points, fine(6), fine(4), stroke))?;
        } else {
            area.draw(&PathElement::new(points, stroke))?;
        }
        Ok(())
    }

    fn marker(&self, area: &Area, at: Pixel, is_hollow: bool) -> Result<()> {
        let shape = |radius: f64| {
            let corner = |n: u8| {
                let angle = std::f64::consts::TAU * f64::from(n) / f64::from(self.corners);
                // Eight corners make a four-pointed star, and few corners need more reach to weigh the same.
                let reach =
                    if self.corners == 8 && n % 2 == 1 { 0.5 } else { 1.0 + 1.0 / f64::from(self.corners % 7 + 1) };
                let radius = radius * if self.corners == 16 { 1.0 } else { reach } * f64::from(FINE);
                (at.0 + (radius * angle.sin()) as i32, at.1 - (radius * angle.cos()) as i32)
            };
            (0..self.corners).map(corner).collect::<Vec<_>>()
        };
        area.draw(&Polygon::new(shape(if is_hollow { 5.0 } else { 3.8 }), self.colour))?;
        if is_hollow {
            area.draw(&Polygon::new(shape(3.2), WHITE))?;
        }
        Ok(())
    }
}

fn padded(values: impl Iterator<Item = f64>, share: f64) -> Range<f64> {
    let (low, high) = values
        .filter(|value| value.is_finite())
        .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    match high - low {
        span if span > 1e-6 => low - share * span..high + share * span,
        span if span >= 0.0 => low - 1.0..high + 1.0,
        _ => 0.0..1.0,
    }
}

/// Axes within the given left and right edges. An empty label leaves that axis bare.
fn frame<'a, 'b>(
    area: &'a Area<'b>,
    edges: [i32; 2],
    ranges: [Range<f64>; 2],
    labels: [&str; 2],
) -> Result<Chart<'a, 'b>> {
    let [x, y] = ranges;
    let mut chart = ChartBuilder::on(area)
        .margin_top(fine(14))
        .margin_bottom(fine(6))
        .margin_left(fine(edges[0] - 64))
        .margin_right(fine(SIZE.0 - edges[1]))
        .x_label_area_size(fine(46))
        .y_label_area_size(fine(64))
        .build_cartesian_2d(x.clone(), y.clone())?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .x_labels(10)
        .y_labels(if labels[1].is_empty() { 0 } else { 10 })
        .bold_line_style(RGBColor(225, 225, 225).stroke_width(fine(1) / 2))
        .axis_style(BLACK.stroke_width(fine(1)))
        .set_all_tick_mark_size(fine(4))
        .label_style(font(16))
        .axis_desc_style(font(18))
        .x_label_formatter(&number)
        .y_label_formatter(&number)
        .x_desc(labels[0])
        .y_desc(labels[1])
        .draw()?;
    let far_edges = [(x.start, y.end), (x.end, y.end), (x.end, y.start)];
    chart.plotting_area().draw(&PathElement::new(far_edges, BLACK.stroke_width(fine(1))))?;
    Ok(chart)
}

fn extremes<'a>(samples: impl Iterator<Item = &'a Draws>) -> impl Iterator<Item = f64> {
    samples.filter_map(Draws::estimate).flat_map(|estimate| estimate.interval())
}

fn draw_curves(area: &Area, x: Axis, y: Axis, curves: &[Curve]) -> Result<()> {
    let points = || curves.iter().flat_map(|curve| &curve.points);
    let ranges =
        [padded(points().map(|(x, _)| *x), 0.025), padded(extremes(points().map(|(_, samples)| samples)), 0.05)];
    let chart = frame(area, [70, LEGEND_X - 12], ranges, [x.label, y.label])?;
    let mut curves: Vec<&Curve> = curves.iter().collect();
    // The legend reads from top to bottom as the curves do.
    let height =
        |curve: &Curve| curve.points[curve.points.len() / 2].1.estimate().map_or(f64::MAX, |estimate| estimate.mean);
    curves.sort_by(|a, b| height(b).total_cmp(&height(a)));
    let legend_at = |row: usize, x: i32| ((LEGEND_X + x) * FINE, (24 + 22 * row as i32) * FINE);
    for (row, curve) in curves.iter().enumerate() {
        let look = Look::of_curve(curve);
        let known =
            curve.points.iter().filter_map(|(x, samples)| Some((*x, samples.estimate()?, samples.infeasible())));
        let known: Vec<_> = known.collect();
        let ends = |side: usize| known.iter().map(move |(x, estimate, _)| (*x, estimate.interval()[side]));
        let has_markers = curve.points.len() <= FEW_POINTS;
        if !has_markers {
            chart
                .plotting_area()
                .draw(&Polygon::new(ends(0).chain(ends(1).rev()).collect::<Vec<_>>(), look.colour.mix(0.15)))?;
        }
        look.line(area, known.iter().map(|(x, estimate, _)| chart.backend_coord(&(*x, estimate.mean))).collect())?;
        for ((x, estimate, infeasible), bar) in known.iter().zip(ends(0).zip(ends(1))).filter(|_| has_markers) {
            chart.plotting_area().draw(&PathElement::new([bar.0, bar.1], look.colour.stroke_width(fine(1))))?;
            look.marker(area, chart.backend_coord(&(*x, estimate.mean)), *infeasible > 0)?;
        }
        look.line(area, vec![legend_at(row, 0), legend_at(row, 28)])?;
        if has_markers {
            look.marker(area, legend_at(row, 14), false)?;
        }
        let star = if curve.points.iter().any(|(_, samples)| samples.infeasible() > 0) { " *" } else { "" };
        write(area, &(curve.label() + star), legend_at(row, 35), HPos::Left)?;
    }
    if let Some(worst) = points()
        .map(|(_, samples)| samples)
        .filter(|samples| samples.infeasible() > 0)
        .max_by_key(|samples| samples.infeasible())
    {
        let count = format!("* Up to {} of {} draws", worst.infeasible(), worst.0.len());
        for (row, line) in
            [&count, "are infeasible, and not", "in the mean (hollow or", "missing markers)."].into_iter().enumerate()
        {
            write(area, line, legend_at(curves.len() + 1 + row, 0), HPos::Left)?;
        }
    }
    Ok(())
}

/// Each curve's one point, the best first.
pub fn ranked<'a>(quantity: &Quantity, curves: &'a [Curve]) -> Vec<(&'a Curve, &'a Draws)> {
    let mut ranked: Vec<_> = curves.iter().filter_map(|curve| Some((curve, &curve.points.first()?.1))).collect();
    let cost = |samples: &Draws| samples.estimate().map_or(f64::MAX, |estimate| -quantity.sign * estimate.mean);
    ranked.sort_by(|a, b| cost(a.1).total_cmp(&cost(b.1)));
    ranked
}

fn draw_ranking(area: &Area, quantity: &Quantity, curves: &[Curve]) -> Result<()> {
    let ranked = ranked(quantity, curves);
    let figures = padded(extremes(ranked.iter().map(|(_, samples)| *samples)), 0.08);
    let chart = frame(
        area,
        [140, LEGEND_X - 12],
        [figures.clone(), 0.4 - ranked.len() as f64..0.6],
        [quantity.axis.label, ""],
    )?;
    for (row, (curve, samples)) in ranked.into_iter().enumerate() {
        let (look, y) = (Look::of(curve.algorithm), -(row as f64));
        let (left, level) = chart.backend_coord(&(figures.start, y));
        write(area, &curve.label(), (left - 8 * FINE, level), HPos::Right)?;
        let mut notes = Vec::new();
        if let Some(estimate) = samples.estimate() {
            chart
                .plotting_area()
                .draw(&PathElement::new(estimate.interval().map(|x| (x, y)), look.colour.stroke_width(fine(2))))?;
            look.marker(area, chart.backend_coord(&(estimate.mean, y)), samples.infeasible() > 0)?;
            notes.push(format!("{:.*} {}", if quantity.sign < 0.0 { 1 } else { 2 }, estimate.mean, quantity.unit));
        }
        notes.extend((samples.infeasible() > 0).then(|| format!("{} infeasible", samples.infeasible())));
        write(area, &notes.join(", "), (LEGEND_X * FINE, level), HPos::Left)?;
    }
    Ok(())
}

fn draw_map(area: &Area, map: &Map) -> Result<()> {
    const SHADES: i32 = 64;
    let gains = padded(map.gain_db.iter().copied(), 0.0);
    // A deep null would otherwise take up most of the scale.
    let gains = gains.start.max(gains.end - 30.0)..gains.end;
    let shade = |share: f64| ViridisRGB::get_color(share.clamp(0.0, 1.0)).filled();
    let labels = map.axis_names.map(|name| format!("{name} (wavelengths)"));
    let chart = frame(area, [70, 444], map.ranges.map(|[low, high]| low..high), [&labels[0], &labels[1]])?;
    for (index, gain) in map.gain_db.iter().enumerate() {
        let edge =
            |axis, step: usize, side: f64| map.coordinate(axis, (step as f64 + side).clamp(0.0, (map.side - 1) as f64));
        let corner = |side: f64| (edge(0, index % map.side, side), edge(1, index / map.side, -side));
        chart.plotting_area().draw(&Rectangle::new(
            [corner(-0.5), corner(0.5)],
            shade((gain - gains.start) / (gains.end - gains.start)),
        ))?;
    }

    let level = |share: f64| (388 * FINE) - (share * f64::from(374 * FINE)) as i32;
    for step in 0..SHADES {
        let [low, high] = [step, step + 1].map(|step| f64::from(step) / f64::from(SHADES));
        area.draw(&Rectangle::new([(462 * FINE, level(high)), (478 * FINE, level(low))], shade(low)))?;
    }
    for gain in RangedCoordf64::from(gains.clone()).key_points(8) {
        write(area, &number(&gain), (483 * FINE, level((gain - gains.start) / (gains.end - gains.start))), HPos::Left)?;
    }
    let upright = font(18).transform(FontTransform::Rotate270).pos(Pos::new(HPos::Center, VPos::Center));
    area.draw_text("Channel power gain (dB)", &upright, (538 * FINE, level(0.5)))?;

    for (row, mark) in map.marks.iter().enumerate() {
        let key = ((LEGEND_X + 5) * FINE, (24 + 22 * row as i32) * FINE);
        for at in [chart.backend_coord(&mark.at.into()), key] {
            area.draw(&Circle::new(at, fine(7), WHITE.filled()))?;
            Look::of(mark.algorithm).marker(area, at, false)?;
        }
        let name = if mark.algorithm == Algorithm::FixedMmse { "origin" } else { mark.algorithm.name() };
        write(
            area,
            &format!("{name}, {} dB", number(&((mark.gain_db * 10.0).round() / 10.0))),
            (key.0 + 14 * FINE, key.1),
            HPos::Left,
        )?;
    }
    Ok(())
}
