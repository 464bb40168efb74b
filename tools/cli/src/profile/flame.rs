//! Live memory as a flame graph, in a file that needs no other.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use inferno::flamegraph::color::{BackgroundColor, BasicPalette, Color, Palette, PaletteMap};
use inferno::flamegraph::{self, Options, TextTruncateDirection};
use quick_xml::escape::escape;

use super::model::Profile;
use crate::output::printable;
use crate::symbols::Frame;

/// Each stack is topped by a box that says what became of its memory.
const LEAKED: &str = "[leaked]";
const LEAKED_COLOR: Color = Color { r: 240, g: 90, b: 80 };
const HELD_COLOR: Color = Color { r: 140, g: 185, b: 240 };

/// A name as one box. In inferno's input a semicolon divides boxes, and a number at the end is a count.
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
    let mut bytes_by_stack = BTreeMap::<String, u64>::new();
    for site in &profile.sites {
        let frames = site.calls.iter().flat_map(|call| call.iter()).rev();
        let stack: String = frames.map(|frame| frame_label(frame) + ";").collect();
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
    options.colors = Palette::Basic(BasicPalette::Yellow);
    options.bgcolors = Some(BackgroundColor::Flat(Color { r: 255, g: 255, b: 255 }));
    options.deterministic = true;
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
    writeln!(out, "<body style=\"margin: 0\">\n{element}\n</body>\n</html>")
}
