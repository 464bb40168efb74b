//! Makes section 3 of the manual from the headers: a page for each of their sections, and a link to
//! it for each name that the section declares.

mod header;
mod page;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, bail};
use header::Header;
use page::{MANUAL_SECTION, Page};

/// These are for C++, declare what the library lacks, or hold only the machinery of other headers.
const WITHOUT_PAGES: [&str; 5] =
    ["gc_allocator.h", "gc_backptr.h", "gc_config_macros.h", "gc_cpp.h", "leak_detector.h"];

fn headers_in(folder: &Path) -> Result<Vec<String>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).with_context(|| format!("cannot list {}", folder.display()))? {
        let file = entry?.file_name().to_string_lossy().into_owned();
        if file.ends_with(".h") && !WITHOUT_PAGES.contains(&file.as_str()) {
            files.push(file);
        }
    }
    // A name that two headers declare goes to the first, so `gleaner.h` comes before `gc_mark.h`.
    files.sort_by(|left, right| right.cmp(left));
    Ok(files)
}

fn write(page: &Page, folder: &Path) -> Result<()> {
    let file_of = |name| format!("{name}.{MANUAL_SECTION}");
    let file = file_of(page.names[0]);
    fs::write(folder.join(&file), page.render())?;
    for &name in &page.names[1..] {
        std::os::unix::fs::symlink(&file, folder.join(file_of(name)))?;
    }
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<PathBuf> = env::args_os().skip(1).map(PathBuf::from).collect();
    let [headers, pages] = &arguments[..] else { bail!("usage: gleaner-manual FOLDER-OF-HEADERS EMPTY-FOLDER") };
    fs::create_dir_all(pages)?;
    let mut taken = HashSet::new();
    for file in headers_in(headers)? {
        let header = Header::parse(&fs::read_to_string(headers.join(&file))?);
        let is_part_of_gc_h = header.introduction.iter().any(|line| line.ends_with("Part of gc.h."));
        let include = if is_part_of_gc_h { "gc.h" } else { &file };
        for section in &header.sections {
            let names: Vec<_> = section.names().filter(|&name| taken.insert(name.to_owned())).collect();
            if !names.is_empty() {
                let page = Page { names, include, introduction: &header.introduction, section };
                write(&page, pages).with_context(|| format!("cannot write to {}", pages.display()))?;
            }
        }
    }
    Ok(())
}
