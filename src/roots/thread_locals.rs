//! What each thread keeps for itself: `__thread` variables, keys, its argument and its result.

use super::{Scan, Source, Visit};
use crate::os::glibc::{self, TlsTable};
use crate::os::{Unknown, probe};
use crate::span::Span;
use crate::threads::{State, Thread};

/// Unless told otherwise, glibc leaves about this much static TLS for libraries that are loaded later.
const USUAL_SURPLUS: usize = 2048;

impl Scan<'_> {
    pub(super) fn thread_locals(&self, visit: Visit<'_>) -> Result<(), Unknown> {
        let mut all_modules_bytes = 0;
        // The longest block of a module whose index is unknown.
        let mut longest_unplaced = 0;
        let mut result = Ok(());
        self.modules.for_each_anywhere(|module| {
            let Some(tls) = module.tls() else { return };
            all_modules_bytes += tls.bytes + tls.alignment;
            match tls.index {
                Some(index) => {
                    for thread in self.threads.iter().filter(|thread| thread.is_present()) {
                        result = result.and(self.tls_block(thread, index, tls.bytes, visit));
                    }
                }
                None => longest_unplaced = longest_unplaced.max(tls.bytes),
            }
        })?;
        result?;
        let static_bytes = glibc::static_tls_bytes().unwrap_or(all_modules_bytes + USUAL_SURPLUS);

        for thread in self.threads.iter() {
            let source = Source::ThreadLocal(thread.tid.get());
            match thread.state.get() {
                State::Starting => visit(source, Span::of(&thread.start)),
                State::Ended => visit(source, thread.result_words()),
                State::Running | State::Blocking => {
                    if let Some(descriptor) = thread.descriptor.get() {
                        descriptor.for_each_root(|span| visit(source, span))?;
                    }
                    visit(source, self.static_tls(thread, static_bytes)?);
                    if longest_unplaced > 0 {
                        for index in 1..=table_of(thread).last_index()? {
                            self.tls_block(thread, index, longest_unplaced, visit)?;
                        }
                    }
                }
                State::Unused | State::Unregistered => {}
            }
        }
        Ok(())
    }

    fn tls_block(&self, thread: &Thread, index: usize, bytes: usize, visit: Visit<'_>) -> Result<(), Unknown> {
        if let Some(start) = table_of(thread).block(index)? {
            let block = probe::readable_prefix(Span::sized(start, bytes))?;
            self.without_ours(block, |span| visit(Source::ThreadLocal(thread.tid.get()), span));
        }
        Ok(())
    }

    /// A library's variables may be static yet missing from the thread's table, so the whole static
    /// area counts. Most threads have it at the top of their stacks, where it is scanned anyway.
    fn static_tls(&self, thread: &Thread, bytes: usize) -> Result<Span, Unknown> {
        let end = thread.pointer.get();
        let mut last = Span::EMPTY;
        if !thread.stack().contains(end - 1) {
            let area = probe::readable_suffix(Span::new(end.saturating_sub(bytes), end))?;
            self.without_ours(area, |span| last = span);
        }
        Ok(last)
    }
}

fn table_of(present: &Thread) -> TlsTable {
    // SAFETY: the thread is present.
    unsafe { TlsTable::of(present.pointer.get()) }
}
