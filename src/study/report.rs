//! A study's figures as files: CSV, SVG, and one page that shows them all.

use super::figure::{Content, Figure};
use super::statistics::MeanWithMargin;
use super::{paper, plot};

const STYLE: &str = "body{font:15px/1.5 system-ui,sans-serif;max-width:1500px;margin:auto;padding:20px;color:#1b2129;\
    background:#fff}main{display:grid;gap:16px 32px;grid-template-columns:repeat(auto-fill,minmax(min(100%,560px),1fr))}\
    figure{margin:0}svg{width:100%;height:auto}h2{font-size:17px;margin:16px 0 4px}figcaption{color:#4a5461;\
    font-size:14px}table{border-collapse:collapse;font-variant-numeric:tabular-nums}td,th{padding:2px 24px 2px 0;\
    text-align:left;border-bottom:1px solid #dde1e7}";

pub struct Report {
    /// What was studied, in a sentence or two.
    pub set_up: String,
    pub is_papers_set_up: bool,
    pub figures: Vec<Figure>,
}

struct Table {
    title: &'static str,
    /// The first is the heading.
    rows: Vec<[String; 3]>,
}

impl Report {
    /// Each file's name and text.
    pub fn files(&self) -> anyhow::Result<Vec<(String, String)>> {
        let (mut files, mut shown) = (Vec::new(), String::new());
        for figure in &self.figures {
            let (svg, name) = (plot::svg(figure)?, figure.name);
            shown += &format!(
                "<figure><h2>{}</h2>{svg}<figcaption>{} {} <a href=\"{name}.csv\">CSV</a> · \
                 <a href=\"{name}.svg\">SVG</a></figcaption></figure>\n",
                escaped(&figure.title),
                escaped(&figure.caption),
                infeasible_note(figure)
            );
            files.extend([(format!("{name}.csv"), figure.csv()), (format!("{name}.svg"), svg)]);
        }
        let tables: String = self.tables().iter().map(Table::html).collect();
        let page = format!(
            "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" \
             content=\"width=device-width\"><title>movant study</title><style>{STYLE}</style>\n<h1>movant study</h1>\n\
             <p>{}</p><p>Powers are averaged in dBm, and every algorithm sees the same draws. Bars and bands are 95 % \
             confidence intervals. The method is that of Zhu, Ma, Ning and Zhang, arXiv 2302.06978.</p>\n\
             <main>{shown}{tables}</main></html>\n",
            escaped(&self.set_up)
        );
        files.push(("index.html".into(), page));
        Ok(files)
    }

    /// The tables, in Markdown.
    pub fn summary(&self) -> String {
        self.tables().iter().map(Table::markdown).collect()
    }

    fn tables(&self) -> Vec<Table> {
        let mut tables = Vec::new();
        for figure in &self.figures {
            let Content::Ranking(quantity, curves) = &figure.content else { continue };
            let rows = plot::ranked(quantity, curves).into_iter().map(|(curve, samples)| {
                [
                    curve.label(),
                    samples.estimate().map_or("–".into(), shown),
                    format!("{} of {}", samples.infeasible(), samples.0.len()),
                ]
            });
            tables.push(Table::new(quantity.full_name, ["Algorithm", quantity.unit, "Infeasible draws"], rows));
        }
        let claims = if self.is_papers_set_up { paper::claims(&self.figures) } else { Vec::new() };
        if !claims.is_empty() {
            let rows = claims.into_iter().map(|claim| [claim.quantity.into(), claim.paper.into(), shown(claim.ours)]);
            tables.push(Table::new("Beside the paper", ["Quantity", "Paper", "Here"], rows));
        }
        tables
    }
}

impl Table {
    fn new(title: &'static str, heading: [&str; 3], rows: impl Iterator<Item = [String; 3]>) -> Table {
        Table { title, rows: [heading.map(Into::into)].into_iter().chain(rows).collect() }
    }

    fn html(&self) -> String {
        let rows = self.rows.iter().enumerate().map(|(index, row)| {
            let tag = if index == 0 { "th" } else { "td" };
            format!("<tr>{}</tr>", row.each_ref().map(|cell| format!("<{tag}>{}</{tag}>", escaped(cell))).concat())
        });
        format!("<section><h2>{}</h2><table>{}</table></section>\n", self.title, rows.collect::<String>())
    }

    fn markdown(&self) -> String {
        let widths =
            [0, 1, 2].map(|column| self.rows.iter().map(|row| row[column].chars().count()).fold(3, usize::max));
        let line = |row: &[String; 3]| {
            format!("| {} |\n", [0, 1, 2].map(|at| format!("{:1$}", row[at], widths[at])).join(" | "))
        };
        let body: String = self.rows[1..].iter().map(line).collect();
        format!("{}\n\n{}{}{body}\n", self.title, line(&self.rows[0]), line(&widths.map(|width| "-".repeat(width))))
    }
}

fn shown(MeanWithMargin { mean, margin }: MeanWithMargin) -> String {
    let digits = if margin.is_some_and(|margin| margin < 0.005) { 3 } else { 2 };
    margin.map_or(format!("{mean:.2}"), |margin| format!("{mean:.digits$} ± {margin:.digits$}"))
}

fn infeasible_note(figure: &Figure) -> String {
    let counts = figure.curves().iter().filter_map(|curve| {
        let (x, worst) = curve.points.iter().rev().max_by_key(|(_, samples)| samples.infeasible())?;
        let place = if curve.points.len() > 1 { format!(" at {x}") } else { String::new() };
        (worst.infeasible() > 0)
            .then(|| format!("{} {} of {}{place}", curve.label(), worst.infeasible(), worst.0.len()))
    });
    match counts.collect::<Vec<_>>() {
        _ if figure.curves().is_empty() => String::new(),
        counts if counts.is_empty() => "Every draw is feasible.".into(),
        counts => {
            format!("<b>Means leave out infeasible draws</b>, at worst: {}.", counts.join("; "))
        }
    }
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
