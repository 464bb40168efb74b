//! Memory for the collector's own tables.
//!
//! Those tables hold pointers that must not keep objects alive, and the kernel merges their
//! mappings with the program's. So each begins with a node of one list, which tells a scan of
//! foreign memory what to skip.

use core::ptr::{NonNull, null_mut};
use core::sync::atomic::{Ordering::SeqCst, compiler_fence};

use super::sandbox::Filter;
use super::{Lock, OutOfMemory, huge_pages, memory};
use crate::span::{PAGE, Span};

/// A cache line, so that the contents are aligned to one.
#[repr(align(64))]
struct Node {
    bytes: usize,
    previous: *mut Node,
    next: *mut Node,
}

/// Invariant: links every live mapping's node, in both directions. The forward links are whole at
/// every instruction, since a fork that runs no handlers may copy a marker thread's work half done.
struct List(*mut Node);

// SAFETY: the nodes belong to the list, not to a thread.
unsafe impl Send for List {}

/// Only marker threads and holders of the collector's lock take this, and neither is ever
/// stopped for a collection.
static MAPPINGS: Lock<List> = Lock::new(List(null_mut()));

impl List {
    /// `pages` must be a mapping of ours that is not on the list.
    unsafe fn link(&mut self, pages: Span) -> NonNull<Node> {
        let node = pages.start as *mut Node;
        // SAFETY: the caller's promise, and the list's invariant.
        unsafe {
            node.write(Node { bytes: pages.len(), previous: null_mut(), next: self.0 });
            if let Some(next) = self.0.as_mut() {
                next.previous = node;
            }
            compiler_fence(SeqCst);
            self.0 = node;
            NonNull::new_unchecked(node)
        }
    }

    /// `node` must be on the list.
    unsafe fn unlink(&mut self, node: NonNull<Node>) -> Span {
        // SAFETY: the caller's promise, and the list's invariant.
        unsafe {
            let Node { bytes, previous, next } = node.read();
            match previous.as_mut() {
                Some(previous) => previous.next = next,
                None => self.0 = next,
            }
            if let Some(next) = next.as_mut() {
                next.previous = previous;
            }
            Span::sized(node.as_ptr() as usize, bytes)
        }
    }
}

/// `old` must be a mapping that nothing points into.
unsafe fn remap(old: Span, bytes: usize) -> Result<Span, OutOfMemory> {
    // SAFETY: the caller's promise.
    unsafe {
        if Filter::latest() != Filter::Strict {
            let start = libc::mremap(old.start as _, old.len(), bytes, libc::MREMAP_MAYMOVE);
            if start != libc::MAP_FAILED {
                return Ok(Span::sized(start as usize, bytes));
            }
        }
        let new = memory::map(bytes).ok_or(OutOfMemory)?;
        core::ptr::copy_nonoverlapping(old.start as *const u8, new.start as *mut u8, old.len().min(bytes));
        memory::unmap(old);
        Ok(new)
    }
}

/// Zeroed memory aligned to a cache line, unmapped on drop.
pub struct Mapping(NonNull<Node>);

// SAFETY: a mapping is plain memory with one owner.
unsafe impl Send for Mapping {}

impl Mapping {
    fn pages_for(bytes: usize) -> Result<usize, OutOfMemory> {
        bytes.saturating_add(size_of::<Node>()).checked_next_multiple_of(PAGE).ok_or(OutOfMemory)
    }

    pub fn new(bytes: usize) -> Result<Mapping, OutOfMemory> {
        let mut list = MAPPINGS.lock();
        let pages = memory::map(Self::pages_for(bytes)?).ok_or(OutOfMemory)?;
        // SAFETY: just mapped.
        Ok(Mapping(unsafe { list.link(pages) }))
    }

    /// All but a cache line of one huge page, for a table that is read at random.
    pub fn huge() -> Result<Mapping, OutOfMemory> {
        let mut list = MAPPINGS.lock();
        let pages = memory::map(huge_pages::HUGE_PAGE).ok_or(OutOfMemory)?;
        huge_pages::prefer(pages);
        // SAFETY: just mapped.
        Ok(Mapping(unsafe { list.link(pages) }))
    }

    /// The usable memory: at least what was asked for.
    pub fn span(&self) -> Span {
        let start = self.0.as_ptr() as usize;
        // SAFETY: only the owner changes this field.
        Span::new(start + size_of::<Node>(), start + unsafe { (*self.0.as_ptr()).bytes })
    }

    /// Keeps the memory for the life of the process.
    pub fn leak(self) -> Span {
        core::mem::ManuallyDrop::new(self).span()
    }

    /// Changes the size, keeping the contents but perhaps not the address.
    pub fn resize(&mut self, bytes: usize) -> Result<(), OutOfMemory> {
        let bytes = Self::pages_for(bytes)?;
        let mut list = MAPPINGS.lock();
        // SAFETY: we own the mapping, and it is off the list while it moves.
        unsafe {
            let old = list.unlink(self.0);
            let moved = remap(old, bytes);
            self.0 = list.link(moved.unwrap_or(old));
            moved?;
        }
        Ok(())
    }

    /// The lowest of all mappings that overlaps `span`.
    pub fn first_overlap(span: Span) -> Option<Span> {
        let list = MAPPINGS.lock();
        // SAFETY: the list's invariant, under its lock.
        let nodes = unsafe { core::iter::successors(list.0.as_ref(), |node| node.next.as_ref()) };
        span.first_overlap(nodes.map(|node| Span::sized(Span::of(node).start, node.bytes)))
    }

    /// Keeps marker threads from changing any mapping until [`Mapping::thaw`].
    pub fn freeze() {
        MAPPINGS.lock().lend();
    }

    pub fn thaw() {
        drop(MAPPINGS.take_back());
    }

    /// Mends the list if a fork has caught a marker thread changing it.
    ///
    /// # Safety
    /// The caller is in the child, holds the collector's lock, and has started no marker thread there.
    pub unsafe fn recover_in_child() {
        // SAFETY: the caller's promise, and the forward links are whole.
        unsafe {
            if MAPPINGS.break_open() {
                let mut previous = null_mut();
                let mut next = MAPPINGS.lock().0;
                while let Some(node) = next.as_mut() {
                    node.previous = previous;
                    previous = next;
                    next = node.next;
                }
            }
        }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        let mut list = MAPPINGS.lock();
        // SAFETY: we own the mapping, and nothing borrows it any more.
        unsafe { memory::unmap(list.unlink(self.0)) }
    }
}
