//! Which pages of the program's memory hold data, so that scanning a sparse mapping neither takes
//! long nor fills it. Where the kernel will not say, every readable page counts.

use core::cell::{Cell, OnceCell};

use super::file::File;
use super::sandbox::Filter;
use super::{Unknown, arch, probe, procfs, syscall};
use crate::span::{PAGE, Runs, Span};

/// How many pages the kernel is asked about at once.
const BATCH: usize = 256;
/// Up to this length, probing each page is quicker than opening the page map.
const LONGEST_PROBED: usize = 64 * PAGE;

/// What to do with a page.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Skip,
    Probe,
    Read,
}

/// Visits the longest runs of `span` whose pages can be read and are wanted. `judge` may change
/// the verdict for each page of a batch, which starts as [`Verdict::Probe`].
fn visit_runs(span: Span, mut judge: impl FnMut(Span, &mut [Verdict]), visit: impl FnMut(Span)) -> Result<(), Unknown> {
    let mut runs = Runs::new(visit);
    for batch in span.outer_pages().chunks(BATCH * PAGE) {
        let verdicts = &mut [Verdict::Probe; BATCH][..batch.len() / PAGE];
        judge(batch, verdicts);
        for (&verdict, page) in verdicts.iter().zip(batch.chunks(PAGE)) {
            if verdict == Verdict::Read || (verdict == Verdict::Probe && probe::is_readable(page.start)?) {
                runs.add(page.intersect(span));
            }
        }
    }
    runs.finish();
    Ok(())
}

/// Skips the pages that are not in memory. A page in swap looks like one that was never touched.
fn skip_absent(batch: Span, verdicts: &mut [Verdict]) {
    let mut flags = [1u8; BATCH];
    // SAFETY: the kernel writes one byte for each page of the batch.
    if unsafe { syscall!(SYS_mincore, batch.start, batch.len(), flags.as_mut_ptr()) }.is_ok() {
        for (verdict, flag) in verdicts.iter_mut().zip(flags) {
            if flag & 1 == 0 {
                *verdict = Verdict::Skip;
            }
        }
    }
}

fn system_has_swap() -> bool {
    // SAFETY: all zeroes is a `sysinfo`, and the call fills it in.
    unsafe {
        let mut system: libc::sysinfo = core::mem::zeroed();
        libc::sysinfo(&mut system) != 0 || system.totalswap != 0
    }
}

fn has_private_pages_in_swap() -> bool {
    system_has_swap() && !procfs::status().is_ok_and(|status| status.swapped_kib == Some(0))
}

/// Where to learn which private pages have been touched.
enum Source {
    PageMap(File),
    /// `mincore`, for a process that has changed its user or its root and cannot open its page map.
    Residency,
    Nothing,
}

impl Source {
    fn choose() -> Source {
        if let Ok(file) = File::open(c"/proc/thread-self/pagemap") {
            // An emulator's page map may describe other memory, or none.
            let mut verdict = [Verdict::Skip];
            read_page_map(&file, arch::stack_pointer(), &mut verdict, Verdict::Read);
            if verdict == [Verdict::Read] {
                return Source::PageMap(file);
            }
        }
        if Filter::latest() == Filter::Strict || has_private_pages_in_swap() {
            Source::Nothing
        } else {
            Source::Residency
        }
    }
}

fn read_page_map(file: &File, start: usize, verdicts: &mut [Verdict], if_present: Verdict) {
    const PRESENT: u8 = 0x80;
    /// The guard pages that `madvise` installs show as this too.
    const SWAPPED: u8 = 0x40;
    let entries = &mut [[0u8; 8]; BATCH][..verdicts.len()];
    if file.read_exact_at(entries.as_flattened_mut(), (start / PAGE) as u64 * 8) {
        for (verdict, entry) in verdicts.iter_mut().zip(entries) {
            *verdict = match entry[7] & (PRESENT | SWAPPED) {
                0 => Verdict::Skip,
                PRESENT => if_present,
                _ => Verdict::Probe,
            };
        }
    }
}

/// Serves one pass over the roots, which ends with [`Population::confirm`].
#[derive(Default)]
pub struct Population {
    source: OnceCell<Source>,
    /// Whether `mincore` tells the whole truth about shared memory.
    sees_shared_pages: Cell<Option<bool>>,
}

impl Population {
    /// Visits the parts of private memory that can be read, less any that are known to be untouched.
    pub fn visit(&self, span: Span, visit: impl FnMut(Span)) -> Result<(), Unknown> {
        if span.len() <= LONGEST_PROBED || Filter::latest() == Filter::Strict {
            return Population::visit_readable(span, visit);
        }
        visit_runs(span, |batch, verdicts| self.judge(batch, verdicts, Verdict::Probe), visit)
    }

    /// The same but quicker, for a span within one region that is listed as accessible.
    pub fn visit_region(&self, span: Span, visit: impl FnMut(Span)) -> Result<(), Unknown> {
        visit_runs(span, |batch, verdicts| self.judge(batch, verdicts, Verdict::Read), visit)
    }

    /// Visits the readable parts of memory that may be shared, less any that no process has written.
    pub fn visit_shared(&self, span: Span, visit: impl FnMut(Span)) -> Result<(), Unknown> {
        let ask = || Filter::latest() != Filter::Strict && !system_has_swap();
        let sees_all = self.sees_shared_pages.get().unwrap_or_else(ask);
        self.sees_shared_pages.set(Some(sees_all));
        if sees_all { visit_runs(span, skip_absent, visit) } else { Population::visit_readable(span, visit) }
    }

    /// Visits all that can be read.
    pub fn visit_readable(span: Span, visit: impl FnMut(Span)) -> Result<(), Unknown> {
        visit_runs(span, |_, _| {}, visit)
    }

    fn judge(&self, batch: Span, verdicts: &mut [Verdict], if_present: Verdict) {
        match self.source.get_or_init(Source::choose) {
            Source::PageMap(file) => read_page_map(file, batch.start, verdicts, if_present),
            Source::Residency => skip_absent(batch, verdicts),
            Source::Nothing => {}
        }
    }

    /// Fails if a page that was skipped may have gone to swap just before.
    pub fn confirm(&self) -> Result<(), Unknown> {
        let private = matches!(self.source.get(), Some(Source::Residency)) && has_private_pages_in_swap();
        let shared = self.sees_shared_pages.get() == Some(true) && system_has_swap();
        if private || shared { Err(Unknown::ForNow) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os::memory;

    #[test]
    fn only_touched_pages_are_populated() {
        let pages = memory::map(2 * LONGEST_PROBED).unwrap();
        let touched = Span::sized(pages.start + 5 * PAGE, PAGE);
        // SAFETY: the page is this test's own.
        unsafe { (touched.start as *mut u8).write_volatile(1) };
        for source in [Source::choose(), Source::Residency] {
            let mut found = Vec::new();
            let population = Population { source: source.into(), ..Population::default() };
            population.visit(pages, |span| found.push(span)).unwrap();
            assert_eq!(found, [touched]);
        }
    }
}
