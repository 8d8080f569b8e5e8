//! Draws the bytes that each strategy and each peer spends on finding d differences.

use std::path::Path;

use driftless::Strategy;
use driftless_benches::{Outcome, Scorecard, bytes, count, records};
use plotters::prelude::*;

use crate::peers;
use crate::survey::SURVEY;

const FILE: &str = "docs/bytes.svg";
const FONT: &str = "sans-serif";
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

type Curve = (String, Vec<(u64, u64)>);

fn strategies() -> impl Iterator<Item = Curve> {
    Strategy::ALL.iter().enumerate().map(|(at, strategy)| {
        let points = SURVEY.iter().map(|point| (point.d, point.forced[at].bytes()));
        (strategy.to_string(), points.collect())
    })
}

fn peers() -> impl Iterator<Item = Curve> {
    let sizes = || peers::SIZES.into_iter().zip(*peers::RUNS).filter(|&(d, _)| d > 0);
    let measured = peers::NAMES.iter().enumerate().map(move |(at, name)| {
        (name.to_string(), sizes().filter_map(|(d, runs)| Some((d, runs[at]?.bytes))).collect())
    });
    // It takes 63 bits for each difference, which `scripts/bench minisketch` confirms.
    measured.chain([(
        "minisketch, d known".into(),
        [1, 1000].map(|d| (d, u64::div_ceil(63 * d, 8))).to_vec(),
    )])
}

pub(crate) fn run(_: &mut Scorecard) -> Outcome {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(FILE);
    let (ours, theirs): (Vec<_>, Vec<_>) = (strategies().collect(), peers().collect());
    let area = SVGBackend::new(&path, (860, 560)).into_drawing_area();
    area.fill(&WHITE)?;
    let title = format!("Bytes to find d differences among {} records", count(records()));
    let mut chart = ChartBuilder::on(&area)
        .caption(title, (FONT, 22))
        .margin(16)
        .margin_right(40)
        .x_label_area_size(44)
        .y_label_area_size(64)
        .build_cartesian_2d((1..records()).log_scale(), (5..100 * records()).log_scale())?;
    (chart.configure_mesh().x_desc("d").label_style((FONT, 15)).max_light_lines(0))
        .x_label_formatter(&|&d| count(d))
        .y_label_formatter(&|&size| bytes(size).replace(".00", "").replace(".0", ""))
        .draw()?;
    for ((name, points), colour) in ours.into_iter().zip(COLOURS.into_iter().cycle()) {
        let style = colour.stroke_width(2);
        (chart.draw_series(LineSeries::new(points, style))?.label(name))
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 22, y)], style));
    }
    for ((name, points), colour) in theirs.into_iter().zip(COLOURS) {
        let style = colour.stroke_width(2);
        (chart.draw_series(DashedLineSeries::new(points, 5, 4, style))?.label(name)).legend(
            move |(x, y)| {
                plotters::element::DashedPathElement::new([(x, y), (x + 22, y)], 5, 4, style)
            },
        );
    }
    (chart.configure_series_labels().position(SeriesLabelPosition::LowerRight))
        .label_font((FONT, 15))
        .background_style(WHITE)
        .border_style(BLACK.mix(0.3))
        .draw()?;
    area.present()?;
    println!("\nDrew {FILE}.");
    Ok(())
}
