//! All of the program's own memory. As `malloc` we cannot ask it to register anything, and
//! interpreters and compilers keep pointers in pages that they map themselves.

use super::{Scan, Source, Visit};
use crate::containers::Buffer;
use crate::os::population::Population;
use crate::os::regions::{self, Backing};
use crate::os::sandbox::Filter;
use crate::os::{Errno, Unknown, address_space, stack};
use crate::span::Span;
use crate::threads::Thread;

/// A span of the program's memory. Without `/proc`, nothing is known of its backing or access.
#[derive(Clone, Copy)]
struct Candidate {
    span: Span,
    backing: Option<Backing>,
}

impl Scan<'_> {
    /// `plain` lists the threads whose frames have been visited, and whose stacks are dead below them.
    pub(super) fn mappings(&self, plain: &[&Thread], population: &Population, visit: Visit<'_>) -> Result<(), Unknown> {
        let mut skipped = Buffer::new();
        // Growing it later would move it to where a candidate is.
        let mut segments = 0;
        self.modules.for_each(|module| segments += module.read_only_segments().count());
        skipped.reserve(plain.len() + 1 + segments)?;
        let candidates = self.candidates()?;
        let around = |address| candidates.iter().map(|candidate| candidate.span).find(|span| span.contains(address));
        for thread in plain {
            let mut stack = thread.stack();
            // The main stack may have grown since it was measured.
            if thread.has_main_stack()
                && let Some(region) = around(stack.start)
            {
                stack.start = region.start;
            }
            skipped.push(stack)?;
        }
        // The text of the arguments and variables lies above their arrays. On i686 it passes for addresses.
        let arrays = stack::start_up_arrays()?;
        if let Some(region) = around(arrays.start).filter(|region| !arrays.is_empty() && region.contains(arrays.end)) {
            skipped.push(Span::new(arrays.end, region.end))?;
        }
        if candidates.iter().any(|candidate| candidate.backing.is_none()) {
            self.modules.for_each(|module| {
                for segment in module.read_only_segments() {
                    // There is room. A segment that were left out would only be scanned.
                    let _ = skipped.push(segment);
                }
            });
        }

        let mut result = Ok(());
        let mut visit = |span| visit(Source::Mapping, span);
        for candidate in candidates.iter() {
            let first_hole = |span: Span| span.first_overlap(skipped.iter().chain(self.roots.excluded.iter()).copied());
            candidate.span.without(first_hole, |span| {
                result = result.and(match candidate.backing {
                    Some(Backing::Private) => population.visit_region(span, &mut visit),
                    Some(Backing::Shared) | None => population.visit_shared(span, &mut visit),
                    Some(Backing::SharedHuge) => Population::visit_readable(span, &mut visit),
                });
            });
        }
        result
    }

    /// The memory that may hold pointers. None of our tables moves while it is listed, so all that
    /// is listed stays mapped.
    fn candidates(&self) -> Result<Buffer<Candidate>, Unknown> {
        let mut candidates = Buffer::new();
        let mut expected = 200;
        let mut list: Lister = list_regions;
        let mut may_fall_back = Filter::latest() != Filter::Strict;
        loop {
            candidates.clear();
            candidates.reserve(expected * 2)?;
            let mut count = 0;
            let listed = list(&mut |candidate| {
                self.without_ours(candidate.span, |span| {
                    count += 1;
                    // What does not fit shows in the count.
                    if candidates.room() > 0 {
                        let _ = candidates.push(Candidate { span, ..candidate });
                    }
                });
            });
            match listed {
                Ok(()) if count == candidates.len() => return Ok(candidates),
                Ok(()) => expected = count,
                Err(_) if may_fall_back => {
                    list = list_stretches;
                    may_fall_back = false;
                }
                Err(_) => return Err(Unknown::Because("the mappings of the process cannot be listed")),
            }
        }
    }
}

type Lister = fn(&mut dyn FnMut(Candidate)) -> Result<(), Errno>;

fn list_regions(visit: &mut dyn FnMut(Candidate)) -> Result<(), Errno> {
    regions::for_each(|region| {
        if region.may_hold_pointers() {
            visit(Candidate { span: region.span, backing: Some(region.backing()) });
        }
    })
}

/// For a process that has no `/proc`, as after `chroot`, or no descriptor to spare.
fn list_stretches(visit: &mut dyn FnMut(Candidate)) -> Result<(), Errno> {
    address_space::for_each_stretch(|span| visit(Candidate { span, backing: None }))
}
