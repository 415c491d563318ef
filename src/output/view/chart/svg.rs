//! Charts as one SVG image, one under the other.

use std::fmt::Write;

use serde_json::json;

use super::model::Chart;
use crate::error::Result;
use crate::output::format::template::fill;
use crate::output::view::episodes::period;
use crate::text;

/// One to a unit of width.
pub const SVG_COLUMNS: usize = 640;
const LEFT: f64 = 64.0;
const TOP: f64 = 46.0;
const BOTTOM: f64 = 186.0;
const HEIGHT: usize = 232;
/// The most characters of faults that fit under a chart.
const LEGEND_WIDTH: usize = 110;

pub fn svg<'a>(charts: impl IntoIterator<Item = &'a Chart>) -> Result<String> {
    draw(charts.into_iter().filter(|chart| chart.has_numbers()).map(panel).collect(), [0, HEIGHT])
}

/// The plot alone, for a page that has the words around it, where they can wrap.
pub fn bare_svg(chart: &Chart) -> Result<String> {
    let mut panel = panel(chart);
    panel["bare"] = true.into();
    draw(vec![panel], [TOP as usize - 14, (BOTTOM - TOP) as usize + 44])
}

fn draw(charts: Vec<serde_json::Value>, [from, step]: [usize; 2]) -> Result<String> {
    let context = json!({ "left": LEFT, "right": LEFT + SVG_COLUMNS as f64, "top": TOP, "bottom": BOTTOM, "from": from, "step": step, "charts": charts });
    fill(include_str!("chart.svg.jinja"), &context)
}

/// What the shading stands for.
pub fn legend(chart: &Chart) -> String {
    let faults = chart.faults.iter().map(|(severity, message)| format!("{message} ({severity})"));
    text::list(
        faults.chain(chart.marks.iter().any(|mark| mark.unseen).then(|| "no data (grey)".into())),
    )
}

fn panel(chart: &Chart) -> serde_json::Value {
    let axis = chart.axis(5.0);
    let y = |level: f64| ((BOTTOM - axis.share(level) * (BOTTOM - TOP)) * 10.0).round() / 10.0;
    let (mut path, mut pen) = (String::new(), None);
    for (index, column) in chart.columns.iter().enumerate() {
        let Some(column) = column else {
            pen = None;
            continue;
        };
        let x = LEFT + index as f64;
        for level in [column.first, column.low, column.high, column.last].map(y) {
            let _ = match pen.replace(level) {
                None => write!(path, "M{x} {level}"),
                Some(before) if before != level => write!(path, "V{level}"),
                Some(_) => Ok(()),
            };
        }
        path.push_str("h1");
    }
    let (mut bands, mut x) = (Vec::new(), LEFT);
    for marks in chart.marks.chunk_by(|one, other| one == other) {
        let kind = if marks[0].unseen {
            Some("unseen")
        } else {
            marks[0]
                .severity
                .map(|severity| severity.name())
                .or(marks[0].excused.then_some("excused"))
        };
        bands.extend(kind.map(|kind| json!({ "x": x, "width": marks.len(), "kind": kind })));
        x += marks.len() as f64;
    }
    let tick = |(share, label): (f64, String)| json!({ "x": (LEFT + share * SVG_COLUMNS as f64).round(), "label": label });
    json!({
        "title": chart.heading(),
        "summary": chart.summary(),
        "period": period(chart.frame.extent),
        "path": path,
        "bands": bands,
        "limits": Vec::from_iter(chart.limits.iter().map(|limit| y(*limit))),
        "shaded": text::shortened(&legend(chart), LEGEND_WIDTH),
        "levels": axis.ticks().map(|tick| json!({ "y": y(tick), "label": axis.label(tick) })).collect::<Vec<_>>(),
        "times": chart.frame.ticks(9).into_iter().map(tick).collect::<Vec<_>>(),
    })
}
