//! The end of a typed object, which names its type and, if it is counted, holds its count.
//!
//! At the end, it leaves the object aligned, and doubles as the padding that a pointer one past
//! the end needs.

use core::ffi::{CStr, c_char, c_void};
use core::sync::atomic::Ordering::{Acquire, Release};
use core::sync::atomic::{AtomicU32, AtomicUsize};

use super::{Kind, Object};
use crate::span::WORD;

/// `GC_type`.
#[repr(C)]
pub struct Type {
    pub name: *const c_char,
    pub trace: Option<unsafe extern "C-unwind" fn(object: usize, tracer: *mut c_void)>,
    pub destroy: Option<unsafe extern "C-unwind" fn(object: usize)>,
}

impl Type {
    pub fn name(&self) -> Option<&[u8]> {
        // SAFETY: the contract of `GC_type`.
        (!self.name.is_null()).then(|| unsafe { CStr::from_ptr(self.name) }.to_bytes())
    }

    /// The cheapest kind that serves objects of this type that are not counted.
    #[inline(always)]
    pub fn kind(&self) -> Kind {
        match (self.trace, self.destroy) {
            (_, Some(_)) => Kind::MORTAL,
            (Some(_), None) => Kind::TYPED,
            (None, None) => Kind::TYPED_LEAF,
        }
    }
}

#[repr(C)]
pub struct Counts {
    pub count: AtomicU32,
    /// During a collection, how many of them belong to other counted objects. Otherwise zero.
    pub internal: AtomicU32,
}

/// The last word of a typed object. It is zero while the object is being allocated or freed.
#[derive(Clone, Copy)]
pub struct Trailer(&'static AtomicUsize);

/// The object's `destroy` has begun, or is about to: its type must not be asked to trace it.
const DESTROYED: usize = 1;
/// The object is dead, but there was no memory to note that anywhere else.
const DOOMED: usize = 2;

impl Trailer {
    #[inline(always)]
    pub fn bytes(kind: Kind) -> usize {
        if kind == Kind::COUNTED { WORD + size_of::<Counts>() } else { usize::from(kind.has_type()) * WORD }
    }

    /// The least cell for a `payload` of a kind that has a type. A freed cell's first two words are
    /// reused, and must not be its trailer.
    #[inline(always)]
    pub fn cell_bytes(kind: Kind, payload: usize) -> usize {
        let counts = if kind == Kind::COUNTED { size_of::<Counts>() } else { 0 };
        payload.max(2 * WORD).saturating_add(WORD + counts)
    }

    /// # Safety
    /// `end` must be the end of a cell whose kind has a type.
    #[inline(always)]
    pub unsafe fn before(end: usize) -> Trailer {
        // SAFETY: the caller's promise.
        Trailer(unsafe { AtomicUsize::from_ptr((end - WORD) as *mut usize) })
    }

    #[inline(always)]
    pub fn object_type(self) -> Option<&'static Type> {
        // SAFETY: only `set_type` stores an address here.
        unsafe { ((self.0.load(Acquire) & !(DESTROYED | DOOMED)) as *const Type).as_ref() }
    }

    /// The type, unless the object is destroyed.
    #[inline(always)]
    pub fn live_type(self) -> Option<&'static Type> {
        let word = self.0.load(Acquire);
        // SAFETY: only `set_type` stores an address here.
        if word & DESTROYED == 0 { unsafe { ((word & !DOOMED) as *const Type).as_ref() } } else { None }
    }

    #[inline(always)]
    pub fn set_type(self, of: Option<&'static Type>) {
        self.0.store(of.map_or(0, |of| core::ptr::from_ref(of) as usize), Release);
    }

    pub fn set_destroyed(self) {
        self.0.store(self.0.load(Acquire) | DESTROYED, Release);
    }

    pub fn set_doomed(self) {
        self.0.store(self.0.load(Acquire) | DOOMED, Release);
    }

    /// Whether it is doomed and not yet destroyed.
    #[inline]
    pub fn is_doomed(self) -> bool {
        self.0.load(Acquire) & (DESTROYED | DOOMED) == DOOMED
    }

    /// # Safety
    /// The object must be of the counted kind.
    #[inline(always)]
    pub unsafe fn counts(self) -> &'static Counts {
        // SAFETY: the caller's promise.
        unsafe { &*((self.0.as_ptr() as usize - size_of::<Counts>()) as *const Counts) }
    }
}

impl Object {
    #[inline]
    pub fn trailer(self) -> Option<Trailer> {
        // SAFETY: checked.
        self.kind().has_type().then(|| unsafe { Trailer::before(self.span().end) })
    }

    #[inline]
    pub fn live_type(self) -> Option<&'static Type> {
        self.trailer()?.live_type()
    }

    /// Notes, if it is typed, that its type must not be asked to trace it any more.
    pub fn set_destroyed(self) {
        if let Some(trailer) = self.trailer() {
            trailer.set_destroyed();
        }
    }

    /// Leaves it as a typed object is while it is being allocated or freed.
    #[inline]
    pub fn clear_type(self) {
        if let Some(trailer) = self.trailer() {
            trailer.set_type(None);
        }
    }

    /// Whether it is typed and has been released or freed, whatever still points to it.
    pub fn has_ended(self) -> bool {
        self.trailer().is_some_and(|trailer| trailer.live_type().is_none())
    }

    #[inline]
    pub fn counts(self) -> Option<&'static Counts> {
        // SAFETY: checked.
        (self.kind() == Kind::COUNTED).then(|| unsafe { Trailer::before(self.span().end).counts() })
    }
}
