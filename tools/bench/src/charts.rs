//! The manual's two charts.

use std::path::Path;

use anyhow::{Context, Result};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::measure::Measurement;

const WIDTH: u32 = 720;
const TITLE: (&str, u32) = ("sans-serif", 22);
const LABEL: (&str, u32) = ("sans-serif", 16);
const GLEANER: RGBColor = RGBColor(0x1f, 0x77, 0xb4);
/// One for each request loop, chosen to stay apart for colour-blind readers.
const COLOURS: [RGBColor; 6] = [
    BLACK,
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
];
const GRID: RGBColor = RGBColor(0xe4, 0xe4, 0xe4);

/// A bar for each workload, as long as Gleaner's speed over libgc's.
pub fn draw_speed(rows: &[Measurement], path: &Path) -> Result<()> {
    let fastest = rows.iter().map(|row| row.gleaner().speed).fold(1.0, f64::max);
    let bottom = rows.len() as f64;
    let canvas = SVGBackend::new(path, (WIDTH, 110 + 26 * rows.len() as u32)).into_drawing_area();
    canvas.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&canvas)
        .caption("Gleaner's speed, as a multiple of libgc's", TITLE)
        .margin(16)
        .margin_left(140)
        .x_label_area_size(30)
        .build_cartesian_2d(0.0..fastest * 1.15, bottom..0.0)?;
    chart
        .configure_mesh()
        .disable_y_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID)
        .label_style(LABEL)
        .x_label_formatter(&|speed| format!("{speed:.1}x"))
        .draw()?;

    let aligned = |edge| TextStyle::from(LABEL).pos(Pos::new(edge, VPos::Center));
    for (index, row) in rows.iter().enumerate() {
        let (speed, middle) = (row.gleaner().speed, index as f64 + 0.5);
        let corners = [(0.0, middle - 0.35), (speed, middle + 0.35)];
        chart.draw_series([Rectangle::new(corners, GLEANER.filled())])?;

        let (left, y) = chart.backend_coord(&(0.0, middle));
        let (right, _) = chart.backend_coord(&(speed.max(1.0), middle));
        canvas.draw_text(&row.name, &aligned(HPos::Right), (left - 8, y))?;
        canvas.draw_text(&format!("{speed:.2}x"), &aligned(HPos::Left), (right + 6, y))?;
    }
    chart.draw_series(LineSeries::new([(1.0, 0.0), (1.0, bottom)], BLACK.stroke_width(2)))?;
    Ok(canvas.present()?)
}

/// One request loop's longest requests, as points of live MB and milliseconds.
#[derive(Default)]
struct Curves {
    program: String,
    libgc: Vec<(f64, f64)>,
    gleaner: Vec<(f64, f64)>,
}

/// Gathers the rows of each program, which follow one another.
fn curves(rows: &[Measurement]) -> Option<Vec<Curves>> {
    let mut all: Vec<Curves> = Vec::new();
    for row in rows {
        let request_loop = row.request_loop.as_ref()?;
        if all.last().is_none_or(|curves| curves.program != request_loop.program) {
            all.push(Curves { program: request_loop.program.clone(), ..Curves::default() });
        }
        let curves = all.last_mut()?;
        let live_mb = f64::from(request_loop.live_mb);
        curves.libgc.push((live_mb, row.baseline().longest_request_ms?));
        curves.gleaner.push((live_mb, row.gleaner().longest_request_ms?));
    }
    Some(all)
}

/// The longest request against the size of the live heap, on logarithmic axes.
pub fn draw_pauses(rows: &[Measurement], path: &Path) -> Result<()> {
    let programs = curves(rows).context("a workload did not time its requests")?;
    let points = || programs.iter().flat_map(|curves| curves.libgc.iter().chain(&curves.gleaner));
    let span = |axis: fn(&(f64, f64)) -> f64, room: f64| {
        points().map(axis).fold(f64::MAX, f64::min) / room..points().map(axis).fold(0.0, f64::max) * room
    };
    let mut sizes: Vec<_> = points().map(|point| point.0).collect();
    sizes.sort_by(f64::total_cmp);
    sizes.dedup();

    let canvas = SVGBackend::new(path, (WIDTH, 520)).into_drawing_area();
    canvas.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&canvas)
        .caption("The longest request on libgc (dashed) and incremental Gleaner (solid)", TITLE)
        .margin(16)
        .x_label_area_size(50)
        .y_label_area_size(70)
        .build_cartesian_2d(
            span(|point| point.0, 1.2).log_scale().with_key_points(sizes),
            span(|point| point.1, 3.0).log_scale(),
        )?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID)
        .label_style(LABEL)
        .x_desc("Live heap (MB)")
        .y_desc("Longest request (ms)")
        .x_label_formatter(&f64::to_string)
        .y_label_formatter(&f64::to_string)
        .draw()?;

    for (curves, colour) in programs.into_iter().zip(COLOURS.iter().cycle()) {
        let stroke = colour.filled().stroke_width(2);
        chart.draw_series(DashedLineSeries::new(curves.libgc, 6, 4, stroke))?;
        chart
            .draw_series(LineSeries::new(curves.gleaner, stroke).point_size(4))?
            .label(curves.program)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], stroke));
    }
    chart.configure_series_labels().position(SeriesLabelPosition::UpperLeft).label_font(LABEL).draw()?;
    Ok(canvas.present()?)
}
