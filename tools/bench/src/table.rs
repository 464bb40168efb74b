//! A group's measurements as a Markdown table.

use comfy_table::{CellAlignment, Table, presets};

use crate::catalog::Role;
use crate::measure::{Measurement, Medians, geometric_mean};

#[derive(Clone, Copy, PartialEq)]
enum Unit {
    Ratio,
    Seconds,
    Mib,
    Percent,
}

/// One figure of every workload; `None` for a workload that lacks it.
struct Column {
    heading: String,
    unit: Unit,
    values: Vec<Option<f64>>,
}

impl Unit {
    fn show(self, value: f64) -> String {
        match self {
            Self::Ratio => format!("{value:.2}x"),
            Self::Seconds if value < 0.01 => format!("{:.2} ms", value * 1e3),
            Self::Seconds if value < 1.0 => format!("{:.0} ms", value * 1e3),
            Self::Seconds => format!("{value:.2} s"),
            Self::Mib if value < 10.0 => format!("{value:.1} MiB"),
            Self::Mib => format!("{value:.0} MiB"),
            Self::Percent => format!("{value:.0}%"),
        }
    }
}

impl Column {
    /// Only a whole column of ratios has a mean: one over fewer rows would not compare.
    fn mean(&self) -> Option<f64> {
        let values: Vec<_> = self.values.iter().copied().collect::<Option<_>>()?;
        (self.unit == Unit::Ratio).then(|| geometric_mean(&values))
    }
}

fn columns(rows: &[Measurement]) -> Vec<Column> {
    let widest = rows.iter().map(|row| &row.sides).max_by_key(|sides| sides.len());
    let sides = widest.map_or(&[][..], Vec::as_slice);

    let mut columns = Vec::new();
    let mut add = |roles: &[Role], heading: &str, unit, figure: fn(&Medians, &Medians) -> Option<f64>| {
        for (index, side) in sides.iter().enumerate().filter(|(_, side)| roles.contains(&side.role)) {
            let value = |row: &Measurement| figure(row.sides.get(index)?, row.baseline());
            columns.push(Column {
                heading: format!("{} {heading}", side.label),
                unit,
                values: rows.iter().map(value).collect(),
            });
        }
    };

    let (both, gleaner) = (&[Role::Baseline, Role::Gleaner], &[Role::Gleaner]);
    if rows.iter().all(|row| row.request_loop.is_some()) {
        add(both, "longest request", Unit::Seconds, |side, _| Some(side.longest_request_ms? / 1e3));
        add(gleaner, "shorter by", Unit::Ratio, |side, baseline| {
            Some(baseline.longest_request_ms? / side.longest_request_ms?)
        });
    }
    add(both, "time", Unit::Seconds, |side, _| Some(side.wall_seconds));
    add(gleaner, "speed", Unit::Ratio, |side, _| Some(side.speed));
    add(gleaner, "CPU", Unit::Ratio, |side, _| Some(side.cpu_ratio));
    add(both, "RSS", Unit::Mib, |side, _| Some(side.peak_mib));
    add(both, "final RSS", Unit::Mib, |side, _| side.final_mib);
    add(both, "share", Unit::Percent, |side, _| side.collector_percent);
    add(&[Role::Peer], "speed", Unit::Ratio, |side, _| Some(side.speed));
    columns.retain(|column| column.values.iter().any(Option::is_some));
    columns
}

/// A row for each workload, and one of geometric means under several.
pub fn markdown(rows: &[Measurement]) -> Table {
    let columns = columns(rows);
    let line = |name: &str, value: &dyn Fn(&Column) -> Option<f64>| {
        let cell = |column: &Column| value(column).map_or(String::new(), |value| column.unit.show(value));
        [name.to_owned()].into_iter().chain(columns.iter().map(cell)).collect::<Vec<_>>()
    };

    let mut table = Table::new();
    let headings = columns.iter().map(|column| column.heading.as_str());
    table.load_preset(presets::ASCII_MARKDOWN).set_header(["Workload"].into_iter().chain(headings));
    for (index, row) in rows.iter().enumerate() {
        table.add_row(line(&row.name, &|column| column.values[index]));
    }
    if rows.len() > 1 {
        table.add_row(line("**Geometric mean**", &Column::mean));
    }
    for column in table.column_iter_mut().skip(1) {
        column.set_cell_alignment(CellAlignment::Right);
    }
    table
}
