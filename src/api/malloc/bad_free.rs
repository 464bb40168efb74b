//! What to make of a `free` or `realloc` of something that is not a block.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::api::libgc::state::knobs;
use crate::collect::ending::free::Refusal;
use crate::collect::stats;
use crate::os::print::report;

static HAS_STOPPED_RECLAIMING: AtomicBool = AtomicBool::new(false);

/// Whether the block may be one that a collection took from under the program. Its memory may have
/// been reused, and freed by its next owner, so that cannot be told from a fault of the program's.
fn may_have_been_reclaimed(refusal: Refusal) -> bool {
    let has_reclaimed = stats::DEAD_BYTES.wide() + stats::DEAD_BYTES_EARLIER.wide() > 0;
    has_reclaimed && matches!(refusal, Refusal::AlreadyFreed | Refusal::Interior)
}

#[cold]
pub fn complain(caller: &str, pointer: usize, refusal: Refusal) {
    report!("{caller}({pointer:#x}): {refusal}");
    if may_have_been_reclaimed(refusal) && !HAS_STOPPED_RECLAIMING.swap(true, Relaxed) {
        knobs::disable_collection();
        report!(
            "unless that call is a bug in the program, a block was reclaimed while in use, because the program \
             had hidden its only pointer. Its data may be corrupt."
        );
        report!("nothing more will be reclaimed. Run the program under `gleaner preload --check` to find the block.");
    }
}
