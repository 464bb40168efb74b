//! Live memory as a flame graph, in a file that needs no other.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use inferno::flamegraph::color::{BackgroundColor, Color, PaletteMap, StrokeColor};
use inferno::flamegraph::{self, Options, TextTruncateDirection};
use quick_xml::escape::escape;

use super::model::Profile;
use crate::output::printable;
use crate::symbols::Frame;

/// Each stack is topped by a box that says what became of its memory.
const LEAKED: &str = "[leaked]";
const LEAKED_COLOR: Color = Color { r: 240, g: 90, b: 80 };
const FRAME_COLOR: Color = Color { r: 245, g: 215, b: 150 };
const WHITE: Color = Color { r: 255, g: 255, b: 255 };
const HELD_COLOR: Color = Color { r: 140, g: 185, b: 240 };

/// A name as one box. In inferno's input a semicolon divides boxes.
fn label(name: &str) -> String {
    printable(name).replace(';', ",")
}

fn frame_label(frame: &Frame) -> String {
    let base_name = |path: &str| Path::new(path).file_name().unwrap_or_default().display().to_string();
    label(&match (&frame.function, &frame.file, frame.line) {
        (Some(function), Some(file), Some(line)) => format!("{function} ({}:{line})", base_name(file)),
        _ => frame.name(),
    })
}

pub fn write_svg(out: &mut dyn Write, profile: &Profile) -> io::Result<()> {
    let mut colors = PaletteMap::default();
    colors.insert(LEAKED, LEAKED_COLOR);
    // The box at the bottom has no name.
    colors.insert("", FRAME_COLOR);
    let mut bytes_by_stack = BTreeMap::<String, u64>::new();
    for site in &profile.sites {
        let mut stack = String::new();
        for name in site.calls.iter().flat_map(|call| call.iter()).rev().map(frame_label) {
            colors.insert(&name, FRAME_COLOR);
            stack += &name;
            stack.push(';');
        }
        // inferno would take the line for a comment.
        let stack = stack.trim_start_matches(['#', ' ']);
        *bytes_by_stack.entry(format!("{stack}{LEAKED}")).or_default() += site.leaked.bytes;
        for (root, amount) in &site.held {
            let top = format!("[held by {}]", label(root));
            colors.insert(&top, HELD_COLOR);
            *bytes_by_stack.entry(format!("{stack}{top}")).or_default() += amount.bytes;
        }
    }
    bytes_by_stack.retain(|_, bytes| *bytes > 0);
    let mut options = Options::default();
    if bytes_by_stack.is_empty() {
        // inferno refuses to draw nothing.
        bytes_by_stack.insert("[no live memory was recorded]".into(), 1);
    }
    options.title = profile.title();
    options.subtitle = Some(profile.summary());
    options.count_name = "bytes".into();
    options.name_type = String::new();
    options.stroke_color = StrokeColor::Color(WHITE);
    options.bgcolors = Some(BackgroundColor::Flat(WHITE));
    options.text_truncate_direction = TextTruncateDirection::Right;
    options.palette_map = Some(&mut colors);
    let lines: Vec<_> = bytes_by_stack.iter().map(|(stack, bytes)| format!("{stack} {bytes}")).collect();
    flamegraph::from_lines(&mut options, lines.iter().map(String::as_str), out)
}

pub fn write_html(out: &mut dyn Write, profile: &Profile) -> io::Result<()> {
    let mut svg = Vec::new();
    write_svg(&mut svg, profile)?;
    let svg = String::from_utf8_lossy(&svg);
    // An XML declaration and a document type come first, and have no place in HTML.
    let element = &svg[svg.find("<svg").unwrap_or(0)..];
    let title = profile.title();
    let title = escape(title.as_str());
    writeln!(out, "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<title>{title}</title>")?;
    writeln!(out, "<style>body {{ margin: 0 }} body > svg {{ width: 100% }}</style>")?;
    writeln!(out, "<body>\n{element}\n</body>\n</html>")
}
