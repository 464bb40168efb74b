//! The pointers of an object of any kind, for the marker and for all that walk the heap beside it.

use std::sync::OnceLock;

use super::boxing::Boxing;
use super::{Gatherer, Rule, laid_out};
use crate::heap::{Contents, Object, Type};
use crate::os::filter::read_slot;
use crate::roots::Source;
use crate::span::Span;

/// Receives words that may be pointers.
pub trait Tracer {
    /// `slot` is where `word` was read, or zero if it was reported.
    fn edge(&mut self, slot: usize, word: usize, rule: Rule);

    /// Receives a word that was found by scanning, and so may be a [boxed](super::boxing) pointer.
    #[inline(always)]
    fn word(&mut self, slot: usize, word: usize, rule: Rule) {
        self.edge(slot, word, rule);
        if let Some(address) = Boxing::in_use().map(|boxing| boxing.unbox(word)).filter(|&address| address != 0) {
            self.edge(slot, address, rule);
        }
    }

    /// Receives each word of `span` that may be a pointer.
    ///
    /// # Safety
    /// The span must be readable.
    unsafe fn words(&mut self, span: Span, rule: Rule) {
        for slot in span.pointer_slots() {
            // SAFETY: the caller's promise.
            self.word(slot, unsafe { read_slot(slot) }, rule);
        }
    }

    /// Says where the roots that follow are.
    fn source(&mut self, _: Source) {}
}

impl<F: FnMut(usize, usize, Rule)> Tracer for F {
    fn edge(&mut self, slot: usize, word: usize, rule: Rule) {
        self(slot, word, rule);
    }
}

/// The contents of an ephemeron.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Pair {
    pub key: usize,
    pub value: usize,
}

impl Pair {
    pub fn of(ephemeron: Object) -> Pair {
        // SAFETY: every cell has two words.
        unsafe { (ephemeron.start() as *const Pair).read_volatile() }
    }
}

/// Whether tracing an object may run a mark procedure, which it may only while the world is stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ProgramCode {
    Allowed,
    Forbidden,
}

/// One function that traces an object of a custom kind, compiled for the marker's batch and for any
/// other tracer. If it needs the program's code and that is forbidden, it returns false.
pub struct Scanner {
    pub for_gatherer: fn(Object, &mut Gatherer<'_>, ProgramCode) -> bool,
    pub for_tracer: fn(Object, &mut dyn Tracer, ProgramCode) -> bool,
}

static DESCRIBED_SCANNER: OnceLock<Scanner> = OnceLock::new();

/// Call before the first object of a custom kind is allocated.
pub fn set_described_scanner(scanner: Scanner) {
    DESCRIBED_SCANNER.get_or_init(|| scanner);
}

#[inline]
pub(super) fn described_scanner() -> &'static Scanner {
    DESCRIBED_SCANNER.get().expect("a custom kind has a scanner")
}

/// Has a type report the pointers of an object. A `GC_tracer` is a `&mut dyn Tracer`.
#[inline]
fn trace_with(of: &Type, object: usize, mut tracer: &mut dyn Tracer) {
    if let Some(trace) = of.trace {
        // SAFETY: the contract of `GC_type`.
        unsafe { trace(object, (&raw mut tracer).cast()) }
    }
}

/// Reports an object's pointers. An ephemeron reports its value, whatever its key's fate.
/// This may run the program's code, so the world must be stopped.
#[inline]
pub fn trace_object(object: Object, tracer: &mut dyn Tracer) {
    match object.kind().contents() {
        Contents::Leaf => {}
        // SAFETY: the heap is readable.
        Contents::Words => unsafe { tracer.words(object.span(), Rule::Stored) },
        Contents::Typed => {
            if let Some(of) = object.live_type() {
                trace_with(of, object.start(), tracer);
            }
        }
        Contents::LaidOut => laid_out::trace(object, tracer),
        Contents::Pair => tracer.edge(0, Pair::of(object).value, Rule::Exact),
        Contents::Custom => _ = (described_scanner().for_tracer)(object, tracer, ProgramCode::Allowed),
    }
}
