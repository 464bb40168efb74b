//! Where the pointers go that the program's code pushes during a collection.

use crate::api::variable::Variable;
use crate::collect::is_locked_by_caller;
use crate::mark::Tracer;
use crate::os::print::report;

/// The address of the `&mut dyn Tracer` that pushes go to. Only the collecting thread uses it.
static TRACER: Variable<usize> = Variable::new(0);

/// Runs the program's code, and sends what it pushes to `tracer`.
pub fn pushing_to(mut tracer: &mut dyn Tracer, work: impl FnOnce()) {
    let outer = TRACER.get();
    TRACER.set(&raw mut tracer as usize);
    work();
    TRACER.set(outer);
}

/// Runs `work` with the tracer of the [`pushing_to`] under way, or tells `caller` that there is none.
pub fn with_tracer(caller: &str, work: impl FnOnce(&mut dyn Tracer)) {
    // SAFETY: the holder of the lock is inside the `pushing_to` that stored it.
    match is_locked_by_caller().then(|| unsafe { (TRACER.get() as *mut &mut dyn Tracer).as_mut() }).flatten() {
        Some(tracer) => work(*tracer),
        None => report!("{caller} has no effect outside a mark procedure or the hook that pushes roots"),
    }
}
