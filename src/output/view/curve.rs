//! A sample series as a plot in the terminal, and as data.

use serde_json::json;

use super::axis::Axis;
use crate::device::Curve;
use crate::output::format::json::Json;
use crate::output::format::rows::{Field, Rows};
use crate::output::{Document, Style, Tone};

const HEIGHT: usize = 12;
pub const EIGHTHS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// The peak and the time to settle.
pub fn summary(curve: &Curve) -> String {
    if curve.is_blank() {
        return "Every sample is zero.".into();
    }
    let ms = |index| curve.time_ms(index).round();
    let settled = curve
        .settled()
        .map_or("Not settled by the end".into(), |index| format!("Settled after {} ms", ms(index)));
    let assumes = curve
        .assumes
        .as_ref()
        .map(|option| format!(" The times assume {option}."))
        .unwrap_or_default();
    format!(
        "Peak {} {} at {} ms. {settled}.{assumes}",
        curve.samples[curve.peak()],
        curve.unit,
        ms(curve.peak())
    )
}

fn plot(curve: &Curve, style: Style) -> String {
    let numbers = curve.numbers();
    let axis = Axis::covering(&numbers, 6.0);
    let steps = (axis.ticks().count() - 1).max(1);
    let rows_per_step = (HEIGHT / steps).max(1);
    let labels: Vec<String> = axis.ticks().map(|tick| axis.label(tick)).collect();
    let margin = labels.iter().map(String::len).max().unwrap_or(0) + 1;
    // A column shows the highest of its samples, so that no peak is lost.
    let per_column = numbers.len().div_ceil(style.width.saturating_sub(margin + 2).max(1)).max(1);
    let columns: Vec<f64> = numbers
        .chunks(per_column)
        .map(|chunk| chunk.iter().copied().fold(f64::MIN, f64::max))
        .collect();
    let height = steps * rows_per_step;
    let mut text = String::new();
    for row in (0..height).rev() {
        let fill = |number: &f64| {
            EIGHTHS[((axis.share(*number) * height as f64 - row as f64) * 8.0)
                .round()
                .clamp(0.0, 8.0) as usize]
        };
        let label =
            labels.get((row + 1) / rows_per_step).filter(|_| (row + 1) % rows_per_step == 0);
        let bars: String = columns.iter().map(fill).collect();
        let edge = if label.is_some() { '┤' } else { '│' };
        text +=
            &format!("{:>margin$} {edge}{}\n", label.map_or("", |label| label), bars.trim_end());
    }
    let (mut rule, mut times) = (String::new(), String::new());
    for column in (0..columns.len()).step_by(10) {
        rule += &format!("{:─<1$}", '┬', 10.min(columns.len() - column));
        times += &format!("{:<10}", curve.time_ms(column * per_column).round().to_string());
    }
    text + &format!("{:>margin$} └{rule}\n{:margin$}  {} ms\n", labels[0], "", times.trim_end())
}

pub fn document(curve: &Curve, style: Style) -> Document<'_> {
    let table = move || {
        let heading = style.heading(&format!(
            "{} ({}), a sample every {} ms",
            curve.title, curve.unit, curve.interval_ms
        ));
        heading + &plot(curve, style) + &style.paragraph(Tone::Plain, "", &summary(curve))
    };
    let object = || {
        let number = |ms| crate::profile::Value::Number(ms);
        json!({
            "interval_ms": Json(&number(curve.interval_ms)),
            "samples": curve.samples.iter().map(Json).collect::<Vec<_>>(),
            "peak": Json(&curve.samples[curve.peak()]),
            "unit": curve.unit,
            "peak_ms": Json(&number(curve.time_ms(curve.peak()))),
            "settled_ms": curve.settled().map(|index| json!(Json(&number(curve.time_ms(index))))),
        })
    };
    let csv = || {
        let mut csv = Rows::new(["time_ms", "value", "unit"]);
        for (index, sample) in curve.samples.iter().enumerate() {
            csv.push([Field::trusted(curve.time_ms(index)), sample.into(), (&curve.unit).into()]);
        }
        csv
    };
    Document::new(table, object, csv)
}
