//! Kinds: how an object is scanned, and what ends its life. A block holds one kind.

/// Invariant: below [`Kind::COUNT`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Kind(u8);

/// Where an object's pointers are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    /// It has none.
    Leaf,
    /// Any word may be one.
    Words,
    /// Its type reports them.
    Typed,
    /// Its layout says.
    LaidOut,
    /// A key, and a value that lives only while the key does.
    Pair,
    /// The program's description of the kind says.
    Custom,
}

/// What is added to the end of a marker's worklist entry that is not to be scanned word by word.
/// Each is odd, and less than a granule.
pub mod entry {
    pub const CUSTOM: usize = 1;
    pub const LAID_OUT_CELL: usize = 3;
    /// Some or all of a large object.
    pub const LAID_OUT_PART: usize = 5;
    /// Pages whose marked objects are to be scanned again.
    pub const WRITTEN_PAGES: usize = 7;
}

impl Kind {
    pub const ATOMIC: Kind = Kind(0);
    pub const NORMAL: Kind = Kind(1);
    pub const UNCOLLECTABLE: Kind = Kind(2);
    pub const ATOMIC_UNCOLLECTABLE: Kind = Kind(3);
    /// Typed, with neither `trace` nor `destroy`.
    pub const TYPED_LEAF: Kind = Kind(4);
    /// Typed, with no `destroy`.
    pub const TYPED: Kind = Kind(5);
    /// Typed, with a `destroy`.
    pub const MORTAL: Kind = Kind(6);
    pub const COUNTED: Kind = Kind(7);
    pub const EPHEMERON: Kind = Kind(8);
    /// The kinds from this one up to `CUSTOM_END` are custom. The program sees their numbers.
    pub const FIRST_CUSTOM: usize = 9;
    pub const CUSTOM_END: usize = 32;
    /// With a layout that has fields, and no `destroy`.
    pub const LAID_OUT: Kind = Kind(32);
    /// With a layout that has a `destroy`.
    pub const LAID_OUT_MORTAL: Kind = Kind(33);
    pub const COUNT: usize = 34;

    pub const fn from_index(index: usize) -> Option<Kind> {
        if index < Kind::COUNT { Some(Kind(index as u8)) } else { None }
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        // SAFETY: the invariant.
        unsafe { core::hint::assert_unchecked(usize::from(self.0) < Kind::COUNT) };
        self.0.into()
    }

    #[inline]
    pub fn contents(self) -> Contents {
        match self {
            Kind::ATOMIC | Kind::ATOMIC_UNCOLLECTABLE | Kind::TYPED_LEAF => Contents::Leaf,
            Kind::NORMAL | Kind::UNCOLLECTABLE => Contents::Words,
            Kind::TYPED | Kind::MORTAL | Kind::COUNTED => Contents::Typed,
            Kind::LAID_OUT | Kind::LAID_OUT_MORTAL => Contents::LaidOut,
            Kind::EPHEMERON => Contents::Pair,
            _ => Contents::Custom,
        }
    }

    #[inline]
    pub fn is_zeroed(self) -> bool {
        !matches!(self, Kind::ATOMIC | Kind::ATOMIC_UNCOLLECTABLE)
    }

    /// Whether it is one of the four whose objects are either all pointers or none, and have no type.
    #[inline]
    pub fn is_plain(self) -> bool {
        self.0 <= Kind::ATOMIC_UNCOLLECTABLE.0
    }

    /// Whether only an explicit free ends its objects.
    pub fn is_immortal(self) -> bool {
        matches!(self, Kind::UNCOLLECTABLE | Kind::ATOMIC_UNCOLLECTABLE)
    }

    /// Whether its objects end in a [`super::Trailer`].
    pub fn has_type(self) -> bool {
        self == Kind::TYPED_LEAF || matches!(self.contents(), Contents::Typed | Contents::LaidOut)
    }

    /// Whether its objects have a `destroy`, and are not counted.
    pub fn is_mortal(self) -> bool {
        matches!(self, Kind::MORTAL | Kind::LAID_OUT_MORTAL)
    }

    /// Whether each collection must find all of its objects, reachable or not.
    pub(super) fn is_enumerated(self) -> bool {
        matches!(self, Kind::UNCOLLECTABLE | Kind::COUNTED) || self.is_mortal()
    }

    pub fn name(self) -> &'static str {
        match self {
            Kind::ATOMIC => "atomic",
            Kind::NORMAL => "normal",
            Kind::UNCOLLECTABLE => "uncollectable",
            Kind::ATOMIC_UNCOLLECTABLE => "atomic-uncollectable",
            Kind::TYPED_LEAF | Kind::TYPED | Kind::MORTAL | Kind::LAID_OUT | Kind::LAID_OUT_MORTAL => "typed",
            Kind::COUNTED => "counted",
            Kind::EPHEMERON => "ephemeron",
            _ => "custom",
        }
    }
}
