//! Weak links: words anywhere in memory that are zeroed when some object dies.

use super::screened::Screened;
use crate::heap::{MAP, flag, judge, survives};
use crate::os::OutOfMemory;
use crate::span::{Span, WORD};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    Duplicate,
    NotFound,
    NoMemory,
}

/// The object of each link, by the link's address.
pub struct Links(pub(super) Screened<usize>);

impl Links {
    pub const fn new() -> Links {
        Links(Screened::new())
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, usize)> {
        self.0.iter()
    }

    /// A link that is registered already gets the new object.
    pub fn register(&mut self, link: usize, object: usize) -> Result<(), Refusal> {
        // If it is released or freed, its address must stay unused until the link is cleared.
        if let Some(block) = MAP.view().block(object).filter(|block| block.kind.has_type()) {
            block.set_flag(flag::KEYED | flag::ATTACHED);
        }
        if let Some(block) = MAP.view().block(link) {
            block.set_flag(flag::ATTACHED);
        }
        match self.0.set(link, object) {
            Ok(None) => Ok(()),
            Ok(Some(_)) => Err(Refusal::Duplicate),
            Err(OutOfMemory) => Err(Refusal::NoMemory),
        }
    }

    pub fn unregister(&mut self, link: usize) -> Result<usize, Refusal> {
        self.0.remove(link).ok_or(Refusal::NotFound)
    }

    pub fn relocate(&mut self, from: usize, to: usize) -> Result<(), Refusal> {
        if !self.0.contains(from) {
            return Err(Refusal::NotFound);
        }
        if from != to && self.0.contains(to) {
            return Err(Refusal::Duplicate);
        }
        self.unregister(from).and_then(|object| self.register(to, object))
    }

    pub(super) fn cancel_within(&mut self, memory: Span) {
        if memory.len() / WORD < self.0.len() {
            for link in memory.slots() {
                self.0.remove(link);
            }
        } else {
            self.0.retain(|link, _| !memory.contains(link));
        }
    }

    /// See [`Screened::screen`].
    pub(super) fn screen(&mut self, count: usize) -> bool {
        // A typed object may yet be released.
        self.0.screen(count, |link, object| {
            judge(object, |object| object.survives() && !object.kind().has_type()) && survives(link)
        })
    }

    pub(super) fn clear_dead(&mut self) {
        self.0.retain_in_doubt(|link, object| {
            let is_live = judge(object, |object| object.survives() && !object.has_ended());
            if !is_live {
                // SAFETY: the program keeps a link writable while it is registered. One in an
                // object is forgotten before that is freed.
                unsafe { (link as *mut usize).write_volatile(0) };
            }
            is_live
        });
    }

    pub(super) fn forget_in_dead_objects(&mut self) {
        self.0.retain_in_doubt(|link, _| survives(link));
    }
}
