//! Asking a kind's disclaim procedure before any of its objects is freed.
//!
//! The procedures may need locks that stopped threads hold, so they run just after the world restarts.
//! A collection therefore keeps each dead object of such a kind. If the procedure lets it go, it is
//! zeroed, so that it keeps nothing else, and the next collection that finds it dead frees it.

use core::ffi::c_int;

use super::variables::{GC_find_leak, hook};
use crate::api::variable::Variable;
use crate::containers::Buffer;
use crate::heap::{Amount, Contents, Kind, MAP, Object, survives};
use crate::mark::{Rule, Tracer, trace_object};
use crate::os::Lock;

pub type Procedure = hook!((usize) -> c_int);

/// What becomes of the objects that a dead object points to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Referents {
    /// They may be found dead in the same collection.
    Unprotected,
    /// They are reachable until the object has been let go.
    Protected,
}

struct Disclaimer {
    procedure: Variable<Procedure>,
    referents: Variable<Referents>,
}

impl Disclaimer {
    fn protects_referents(&self) -> bool {
        self.referents.get() == Referents::Protected
    }
}

/// The addresses of objects that were found dead. Those that were let go ascend.
struct Dead {
    to_be_asked: Buffer<usize>,
    let_go: Buffer<usize>,
}

struct Disclaiming {
    /// Spares every other program a walk over the heap.
    is_in_use: Variable<bool>,
    by_kind: [Disclaimer; Kind::COUNT],
    /// Taken only under the collector's lock.
    dead: Lock<Dead>,
    /// The object that a procedure is being asked about, or zero.
    subject: Variable<usize>,
}

static DISCLAIMING: Disclaiming = Disclaiming {
    is_in_use: Variable::new(false),
    by_kind: [const { Disclaimer { procedure: Variable::new(None), referents: Variable::new(Referents::Unprotected) } };
        Kind::COUNT],
    dead: Lock::new(Dead { to_be_asked: Buffer::new(), let_go: Buffer::new() }),
    subject: Variable::new(0),
};

pub fn register(kind: Kind, procedure: Procedure, referents: Referents) {
    let disclaimer = &DISCLAIMING.by_kind[kind.index()];
    disclaimer.referents.set(referents);
    disclaimer.procedure.set(procedure);
    DISCLAIMING.is_in_use.set(true);
}

/// Whether a procedure is being asked about this object, which is marked only for that purpose.
pub fn is_subject(pointer: usize) -> bool {
    DISCLAIMING.subject.get() == pointer
}

/// Visits the unmarked objects of each kind that has a procedure, and that `is_wanted`.
fn for_each_unmarked(is_wanted: fn(&Disclaimer) -> bool, mut visit: impl FnMut(Object)) {
    if !DISCLAIMING.is_in_use.get() || GC_find_leak.get() != 0 {
        return;
    }
    for block in MAP.blocks_in(MAP.bounds()) {
        let disclaimer = &DISCLAIMING.by_kind[block.kind.index()];
        if disclaimer.procedure.get().is_some() && is_wanted(disclaimer) {
            block.objects().filter(|object| !object.survives()).for_each(&mut visit);
        }
    }
}

/// Reports as roots the referents that are protected. The marker sees to those of marked objects.
pub fn trace_roots(tracer: &mut dyn Tracer) {
    for_each_unmarked(Disclaimer::protects_referents, |object| trace_object(object, tracer));
}

/// Keeps each dead object that has not been let go. `tracer` must not scan any of them yet.
/// Returns those that needed only a mark, because [`trace_roots`] has dealt with their contents.
pub fn keep_dead(tracer: &mut dyn Tracer) -> Amount {
    let mut marked = Amount::NONE;
    if !DISCLAIMING.is_in_use.get() {
        return marked;
    }
    let Dead { to_be_asked, let_go } = &mut *DISCLAIMING.dead.lock();
    for_each_unmarked(
        |_| true,
        |object| {
            let start = object.start();
            // The walk does not ascend: it comes to a block in the gap of another after all of that one.
            if let_go.binary_search(&start).is_ok() {
                return;
            }
            // With no memory, the next collection finds the object again.
            let _ = to_be_asked.push(start);
            // The tracer has to learn of an object with a mark procedure, for the sake of minor collections.
            let is_plain = object.kind().contents() != Contents::Custom;
            if is_plain && DISCLAIMING.by_kind[object.kind().index()].protects_referents() {
                object.mark();
                marked.add(object);
            } else {
                tracer.edge(0, start, Rule::Exact);
            }
        },
    );
    marked
}

/// Forgets the objects that the sweep is about to free.
pub fn forget_unmarked() {
    if DISCLAIMING.is_in_use.get() {
        DISCLAIMING.dead.lock().let_go.retain(|start| survives(*start));
    }
}

/// Asks about the objects that [`keep_dead`] has kept. The world is running.
pub fn ask() {
    if !DISCLAIMING.is_in_use.get() {
        return;
    }
    let Dead { to_be_asked, let_go } = &mut *DISCLAIMING.dead.lock();
    let count = to_be_asked.len();
    // The room comes first, because an object that was let go must never be asked about again.
    if count > 0 && let_go.reserve(count).is_ok() {
        for &start in to_be_asked.iter() {
            if lets_go(start) {
                let_go.push(start).expect("the room is reserved");
            }
        }
        let_go.sort_unstable();
        let_go.shrink(count);
        to_be_asked.shrink(count);
    }
    to_be_asked.clear();
}

fn lets_go(start: usize) -> bool {
    let Some(object) = MAP.view().object(start) else { return false };
    let Some(procedure) = DISCLAIMING.by_kind[object.kind().index()].procedure.get() else { return false };
    DISCLAIMING.subject.set(start);
    // SAFETY: the contract of `GC_disclaim_proc`.
    let keeps_it = unsafe { procedure(start) } != 0;
    DISCLAIMING.subject.set(0);
    if !keeps_it {
        // SAFETY: within the object, which the program has given up.
        unsafe { (start as *mut u8).write_bytes(0, object.payload().len()) };
    }
    !keeps_it
}
