//! All of the program's own memory. As `malloc` we cannot ask it to register anything, and
//! interpreters and compilers keep pointers in pages that they map themselves.

use super::stacks::only_frames;
use super::{Scan, Source, Visit};
use crate::containers::Buffer;
use crate::os::memory::{self, Population};
use crate::os::{procfs, stack};
use crate::span::Span;

impl Scan<'_> {
    pub(super) fn mappings(&self, visit: Visit<'_>) -> Option<()> {
        // Stacks that are known to their ends have been scanned, and are dead below that.
        let mut done = Buffer::new();
        done.reserve(self.threads.iter().count() + 1).ok()?;
        let (regions, population) = (self.regions()?, Population::open());
        for thread in self.threads.iter().filter(|thread| thread.is_present()) {
            let Some(frames) = thread.position.get().and_then(|position| only_frames(thread, position)) else {
                continue;
            };
            // The main stack may have grown since it was measured.
            let region = || regions.iter().map(|&(region, _)| region).find(|region| region.contains(frames.start));
            done.push(if thread.has_main_stack() {
                Span::new(region().unwrap_or(frames).start, frames.end)
            } else {
                thread.stack()
            })
            .ok()?;
        }
        // The text of the arguments and variables lies above their arrays. On i686 it passes for addresses.
        let arrays = stack::start_up_arrays();
        let holds_arrays = |region: &Span| region.contains(arrays.start) && region.contains(arrays.end);
        if let Some(region) =
            regions.iter().map(|&(region, _)| region).find(holds_arrays).filter(|_| !arrays.is_empty())
        {
            done.push(Span::new(arrays.end, region.end)).ok()?;
        }
        for &(region, is_shared) in regions.iter() {
            region.without(
                |span| span.first_overlap(done.iter().chain(self.roots.excluded.iter()).copied()),
                |span| match is_shared {
                    true => memory::visit_shared(span, |span| visit(Source::Mapping, span)),
                    false => population.visit_region(span, |span| visit(Source::Mapping, span)),
                },
            );
        }
        Some(())
    }

    /// The regions that may hold pointers, and whether each is shared. None of our tables moves
    /// while they are listed, so all that is listed stays mapped.
    fn regions(&self) -> Option<Buffer<(Span, bool)>> {
        let (mut regions, mut count) = (Buffer::new(), 200);
        while count > regions.len() {
            regions.clear();
            regions.reserve(core::mem::take(&mut count) * 2).ok()?;
            procfs::for_each_region(|region| {
                if region.may_hold_pointers() {
                    self.without_ours(region.span, |span| {
                        count += 1;
                        // What does not fit shows in the count.
                        let _ = (regions.room() > 0).then(|| regions.push((span, region.is_shared())).ok());
                    });
                }
            })?;
        }
        Some(regions)
    }
}
