//! Reading a header as the reference that it is.
//!
//! The headers all have one form. The first comment introduces the file. A comment that starts with
//! `---- Title ----` begins a section. Any other comment at the margin describes the code below it.

/// Declarations, and the comment above them. Either may be empty.
#[derive(Debug, Default, PartialEq)]
pub struct Entry {
    pub comment: Vec<String>,
    pub code: Vec<String>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Section {
    pub title: String,
    pub entries: Vec<Entry>,
}

pub struct Header {
    pub introduction: Vec<String>,
    pub sections: Vec<Section>,
}

impl Header {
    pub fn parse(text: &str) -> Header {
        let mut entries = entries_in(text).into_iter();
        let introduction = entries.next().unwrap_or_default().comment;
        let summary = introduction.join(" ");
        let title = summary.split(['.', ':', ',']).next().unwrap_or_default().to_owned();
        let mut sections = Vec::new();
        let mut section = Section { title, entries: Vec::new() };
        for mut entry in entries {
            if entry.comment.first().is_some_and(|line| line.starts_with("---- ")) {
                let title = entry.comment.remove(0).trim_matches(['-', ' ']).to_owned();
                sections.push(std::mem::replace(&mut section, Section { title, entries: Vec::new() }));
                section.entries.push(entry);
            } else if !entry.code.is_empty() {
                section.entries.push(entry);
            }
        }
        sections.push(section);
        Header { introduction, sections }
    }
}

impl Section {
    /// What it declares, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.entries.iter().flat_map(|entry| &entry.code).filter_map(|line| name_declared_by(line))
    }
}

fn entries_in(text: &str) -> Vec<Entry> {
    let mut entries: Vec<Entry> = Vec::new();
    let mut entry = Entry::default();
    let mut lines = text.lines();
    while let Some(line) = lines.next() {
        if line.is_empty() || line.starts_with("/*") {
            entries.push(std::mem::take(&mut entry));
        }
        if line.starts_with("/*") {
            entry.comment = read_comment(line, &mut lines);
        } else if line.starts_with("static ") {
            // An inline helper of the macros is not part of the interface.
            lines.find(|line| *line == "}");
            entry = Entry::default();
        } else if let Some(code) = read_code(line, &mut lines) {
            // A macro may be defined once in each branch of an `#if`.
            if !code.starts_with('#') || !entry.code.contains(&code) {
                entry.code.push(code);
            }
        }
    }
    entries.push(entry);
    entries.retain(|entry| *entry != Entry::default());
    entries
}

/// The lines of the comment that `first` opens, without its stars.
fn read_comment<'a>(first: &'a str, rest: &mut impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut comment = Vec::new();
    for line in [first].into_iter().chain(rest) {
        let text = line.strip_suffix("*/").unwrap_or(line);
        comment.push(text.get("/* ".len()..).unwrap_or_default().trim_end().to_owned());
        if line.ends_with("*/") {
            break;
        }
    }
    comment
}

/// The line as the manual shows it, if it does. A macro with parameters is shown without its body.
fn read_code<'a>(line: &'a str, rest: &mut impl Iterator<Item = &'a str>) -> Option<String> {
    if line.ends_with('\\') {
        rest.find(|line| !line.ends_with('\\'));
    }
    let Some(definition) = line.strip_prefix("#define ") else {
        let is_scaffolding = line.is_empty() || line.starts_with('#') || line == "extern \"C\" {" || line == "}";
        return (!is_scaffolding).then(|| line.replace(" GC_ATTR_MALLOC", ""));
    };
    let name_end = definition.find([' ', '('])?;
    let has_parameters = definition[name_end..].starts_with('(');
    let shown = if has_parameters { &definition[..=definition.find(')')?] } else { definition };
    Some(format!("#define {shown}"))
}

/// The function, variable, type or macro with parameters that a line of code declares.
fn name_declared_by(line: &str) -> Option<&str> {
    if line.starts_with(' ') {
        return None;
    }
    line.match_indices("GC_").find_map(|(start, _)| {
        let length = line[start..].find(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_')?;
        let (name, rest) = line[start..].split_at(length);
        (rest.starts_with(['(', ';']) || rest.starts_with(")(")).then_some(name)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEADER: &str = r#"/* Things, and more.
 *
 * Second paragraph. */
#ifndef THINGS_H
#define THINGS_H

extern "C" {

/* ---- Making ---- */

/* Makes one,
 * or two. */
GC_word GC_make(size_t size,
                GC_word GC_unused) GC_ATTR_MALLOC;
extern GC_hook GC_on_make;

/* A helper. */
static int GC_helper(void)
{
    return 0;
}

#ifdef A
#define GC_MAKE(size) \
    GC_make(size)
#else
#define GC_MAKE(size) 0
#endif
typedef struct GC_thing *(*GC_hook)(void);

}
#endif
"#;

    #[test]
    fn a_header_is_split_into_sections_of_commented_declarations() {
        let header = Header::parse(HEADER);
        assert_eq!(header.introduction, ["Things, and more.", "", "Second paragraph."]);
        let [opening, making] = &header.sections[..] else { panic!("{:?}", header.sections) };
        assert_eq!((opening.title.as_str(), opening.names().count()), ("Things", 0));
        assert_eq!(making.title, "Making");
        assert_eq!(Vec::from_iter(making.names()), ["GC_make", "GC_on_make", "GC_MAKE", "GC_hook"]);
        assert_eq!(making.entries[1].comment, ["Makes one,", "or two."]);
        assert_eq!(making.entries[1].code[1].trim(), "GC_word GC_unused);");
        assert_eq!(making.entries[2].code[0], "#define GC_MAKE(size)");
    }
}
