//! What each thread keeps for itself: `__thread` variables, keys, its argument and its result.

use super::{Scan, Source, Visit};
use crate::os::{glibc, memory};
use crate::span::Span;

/// glibc leaves about this much static TLS for libraries that are loaded later.
const STATIC_SURPLUS: usize = 2048;

impl Scan<'_> {
    pub(super) fn thread_locals(&self, visit: Visit<'_>) {
        let present = || self.threads.iter().filter(|thread| thread.is_present());
        let mut static_bytes = STATIC_SURPLUS;
        self.modules.for_each(|module| {
            let Some(tls) = module.tls() else { return };
            static_bytes += tls.bytes + tls.alignment;
            for thread in present() {
                let block = Span::sized(glibc::tls_block(thread.pointer.get(), tls.module), tls.bytes);
                if block.start != 0 {
                    let source = Source::ThreadLocal(thread.tid.get());
                    self.without_ours(block, |span| visit(source, memory::readable_prefix(span)));
                }
            }
        });
        for thread in self.threads.iter() {
            let mut visit = |span| visit(Source::ThreadLocal(thread.tid.get()), span);
            if thread.parcel.get().is_some() {
                visit(Span::of(&thread.parcel));
            }
            if thread.is_present() {
                thread.descriptor.get().inspect(|descriptor| descriptor.for_each_root(&mut visit));
                // A library's variables may be static yet missing from the thread's table. Other
                // threads have their static TLS at the top of their stacks.
                let end = thread.pointer.get();
                if !thread.stack().contains(end - 1) {
                    let area = memory::readable_suffix(Span::new(end.saturating_sub(static_bytes), end));
                    let mut last = Span::EMPTY;
                    self.without_ours(area, |span| last = span);
                    visit(last);
                }
            }
        }
    }
}
