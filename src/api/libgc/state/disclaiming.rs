//! Asking a kind's disclaim procedure before any of its objects is freed.
//!
//! The procedures may need locks that stopped threads hold, so they run just after the world restarts.
//! A collection therefore keeps each dead object of such a kind. If the procedure lets it go, it is
//! zeroed, so that it keeps nothing else, and the next collection that finds it dead frees it.

use core::ffi::c_int;

use super::variables::{GC_find_leak, hook};
use crate::api::variable::Variable;
use crate::containers::Table;
use crate::heap::{Kind, MAP, Object, survives};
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

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    ToBeAsked,
    LetGo,
}

struct Disclaiming {
    /// Spares every other program a walk over the heap.
    is_in_use: Variable<bool>,
    by_kind: [Disclaimer; Kind::COUNT],
    /// The objects that were found dead. Taken only under the collector's lock.
    dead: Lock<Table<Stage>>,
    /// The object that a procedure is being asked about, or zero.
    subject: Variable<usize>,
}

static DISCLAIMING: Disclaiming = Disclaiming {
    is_in_use: Variable::new(false),
    by_kind: [const { Disclaimer { procedure: Variable::new(None), referents: Variable::new(Referents::Unprotected) } };
        Kind::COUNT],
    dead: Lock::new(Table::new()),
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
    for_each_unmarked(
        |disclaimer| disclaimer.referents.get() == Referents::Protected,
        |object| trace_object(object, tracer),
    );
}

/// Keeps each dead object that has not been let go. `tracer` must not scan any of them yet.
pub fn keep_dead(tracer: &mut dyn Tracer) {
    for_each_unmarked(
        |_| true,
        |object| {
            let mut dead = DISCLAIMING.dead.lock();
            if dead.get_mut(object.start()).is_none() {
                // With no memory, the next collection finds the object again.
                let _ = dead.insert(object.start(), Stage::ToBeAsked);
                tracer.edge(0, object.start(), Rule::Exact);
            }
        },
    );
}

/// Forgets the objects that the sweep is about to free.
pub fn forget_unmarked() {
    if DISCLAIMING.is_in_use.get() {
        DISCLAIMING.dead.lock().retain(|start, _| survives(start));
    }
}

/// Asks about the objects that [`keep_dead`] has kept. The world is running.
pub fn ask() {
    if !DISCLAIMING.is_in_use.get() {
        return;
    }
    let mut dead = DISCLAIMING.dead.lock();
    dead.retain(|start, stage| stage == Stage::LetGo || lets_go(start));
    for stage in dead.values_mut() {
        *stage = Stage::LetGo;
    }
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
