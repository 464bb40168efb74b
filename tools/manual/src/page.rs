//! Laying out one section of a header as a manual page.

use roff::{Roff, bold, roman};

use crate::header::Section;

/// The suffix keeps these pages from overwriting libgc's. `man 3` still finds them.
pub const MANUAL_SECTION: &str = "3gleaner";

pub struct Page<'a> {
    /// The names that lead to it. The first is its own.
    pub names: Vec<&'a str>,
    /// The header that a program includes.
    pub include: &'a str,
    pub introduction: &'a [String],
    pub section: &'a Section,
}

impl Page<'_> {
    pub fn render(&self) -> String {
        let mut page = Roff::new();
        let source = concat!("Gleaner ", env!("CARGO_PKG_VERSION"));
        // An empty argument would vanish, and a date would make each build differ.
        page.control("TH", [self.names[0], MANUAL_SECTION, "\\&", source, "Gleaner Manual"]);
        page.control("nh", []).control("ad", ["l"]);
        page.control("SH", ["NAME"]).text([roman(format!("{} - {}", self.names.join(", "), self.section.title))]);

        page.control("SH", ["SYNOPSIS"]).text([bold(format!("#include <{}>", self.include))]);
        page.control("PP", []).text([roman("Build with "), bold("pkg-config --cflags --libs gleaner"), roman(".")]);

        page.control("SH", ["DESCRIPTION"]);
        for entry in &self.section.entries {
            if entry.code.is_empty() {
                write_comment(&mut page, &entry.comment);
                continue;
            }
            page.control("PP", []).control("nf", []);
            for line in &entry.code {
                page.text([bold(line)]);
            }
            page.control("fi", []);
            if !entry.comment.is_empty() {
                page.control("RS", ["4"]);
                write_comment(&mut page, &entry.comment);
                page.control("RE", []);
            }
        }

        page.control("SH", ["NOTES"]);
        write_comment(&mut page, self.introduction);
        page.control("SH", ["SEE ALSO"]).text([bold("gleaner"), roman("(1)")]);
        page.render()
    }
}

/// A paragraph that is indented is a table or an example, and keeps its lines.
fn write_comment(page: &mut Roff, comment: &[String]) {
    let paragraphs = comment.split(String::is_empty).filter(|paragraph| !paragraph.is_empty());
    for (index, paragraph) in paragraphs.enumerate() {
        if index > 0 {
            page.control("PP", []);
        }
        let is_table = paragraph[0].starts_with(' ');
        if is_table {
            page.control("nf", []);
        }
        for line in paragraph {
            page.text([roman(line)]);
        }
        if is_table {
            page.control("fi", []);
        }
    }
}
