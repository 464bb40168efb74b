//! A dry run of the preload library: finding the blocks that it would reclaim while they are in use.
//!
//! Each collection marks as usual. The blocks that it leaves unmarked are noted as [`lost`], and then
//! kept. A program that later shows any [`Sign`] of still having one had hidden its only pointer.

mod lost;
mod regained;

use core::ops::Range;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::recording::{Amount, Recorder, Stacks};
use super::symbols::Symbols;
use crate::collect::{Collector, Reason, host, initiator, lock};
use crate::containers::Buffer;
use crate::heap::Object;
use crate::os::loader::Modules;
use crate::os::print::report;
use crate::os::stack::{self, spill_registers};
use crate::os::{Lock, OutOfMemory, process};
use lost::Lost;

/// What shows that a lost block was still in use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sign {
    Freed,
    Resized,
    Written,
    Reachable,
}

impl Sign {
    /// Completes "found unreachable, and later". The command shows these words as they are.
    pub fn words(self) -> &'static str {
        match self {
            Sign::Freed => "freed",
            Sign::Resized => "resized",
            Sign::Written => "written to",
            Sign::Reachable => "reachable again",
        }
    }
}

/// The blocks from one stack that showed one sign.
#[derive(Clone, Copy)]
pub struct Finding {
    pub stack: u32,
    pub sign: Sign,
    pub amount: Amount,
}

/// What the dry run has found in this process.
pub struct Verdict {
    pub findings: Buffer<Finding>,
    /// How many of the findings are no longer news.
    announced: usize,
    /// The collections that the program has lived through. With none, nothing was put to the test.
    pub collections: usize,
    /// False once memory has run short.
    pub is_whole: bool,
}

impl Verdict {
    const NONE: Verdict = Verdict { findings: Buffer::new(), announced: 0, collections: 0, is_whole: true };

    fn add(&mut self, block: Object, sign: Sign) {
        let Some(record) = Recorder::get().and_then(|recorder| recorder.record_of(block)) else { return };
        match self.findings.iter_mut().find(|known| known.stack == record.stack && known.sign == sign) {
            Some(known) => known.amount += record.amount,
            None => {
                let finding = Finding { stack: record.stack, sign, amount: record.amount };
                self.is_whole &= self.findings.push(finding).is_ok();
            }
        }
    }
}

struct DryRun {
    lost: Lost,
    verdict: Verdict,
}

/// Taken only under the collector's lock.
static DRY_RUN: Lock<DryRun> = Lock::new(DryRun { lost: Lost::new(), verdict: Verdict::NONE });

static IS_ON: AtomicBool = AtomicBool::new(false);

impl DryRun {
    fn note_use(&mut self, block: Object, sign: Sign) -> bool {
        let was_lost = self.lost.remove(block);
        if was_lost {
            self.verdict.add(block, sign);
        }
        was_lost
    }

    fn note_uses(&mut self, blocks: &[Object], sign: Sign) {
        for &block in blocks {
            self.note_use(block, sign);
        }
    }

    fn judge(&mut self, collector: &Collector, modules: &Modules) -> Result<(), OutOfMemory> {
        let regained = regained::find(collector, modules, &mut self.lost)?;
        self.note_uses(&regained, Sign::Reachable);
        self.lost.add_unmarked(collector)
    }
}

/// Call before the first collection, once stacks are being recorded.
pub fn start() {
    IS_ON.store(true, Relaxed);
    host::set_reviewer(|collector, modules| {
        review_marks(collector, modules);
        // Our frames have held the addresses of lost blocks, and the program's may soon lie over them.
        stack::scrub::<2048>();
    });
}

pub fn is_on() -> bool {
    IS_ON.load(Relaxed)
}

/// Takes in the result of marking, and then marks every block. The world is stopped.
#[inline(never)]
fn review_marks(collector: &Collector, modules: &Modules) {
    let mut run = DRY_RUN.lock();
    run.verdict.collections += 1;
    if run.judge(collector, modules).is_err() {
        run.verdict.is_whole = false;
    }
    for block in collector.heap.blocks().flat_map(|block| block.objects()) {
        block.mark();
    }
}

/// The program is about to free or resize `block`. Says whether that was lost.
pub fn note_use(block: Object, sign: Sign) -> bool {
    let _locked = lock();
    DRY_RUN.lock().note_use(block, sign)
}

/// Finds the signs that only a search shows.
pub fn take_last_look() {
    let has_lost_blocks = {
        let _locked = lock();
        !DRY_RUN.lock().lost.is_empty()
    };
    if !has_lost_blocks {
        return;
    }
    let has_collected = spill_registers(|spilled| initiator::collect(Reason::Requested, spilled).has_collected);
    let _locked = lock();
    let mut run = DRY_RUN.lock();
    // The program has not run since that collection, so it has tested nothing new.
    run.verdict.collections -= usize::from(has_collected);
    match run.lost.changed() {
        Ok(changed) => run.note_uses(&changed, Sign::Written),
        Err(OutOfMemory) => run.verdict.is_whole = false,
    }
}

/// The positions of the findings that have been made since the last call.
pub fn take_news() -> Range<usize> {
    let _locked = lock();
    let verdict = &mut DRY_RUN.lock().verdict;
    let count = verdict.findings.len();
    core::mem::replace(&mut verdict.announced, count)..count
}

/// In the child of a fork, whose parent reports what has been found so far.
pub fn start_afresh() {
    let _locked = lock();
    DRY_RUN.lock().verdict = Verdict::NONE;
}

/// The caller holds the collector's lock.
pub(super) fn with_verdict<T>(work: impl FnOnce(&Verdict) -> T) -> T {
    work(&DRY_RUN.lock().verdict)
}

/// Prints some findings on standard error, for a process that runs without the `gleaner` command.
pub fn print(news: Range<usize>) {
    let Some(recorder) = Recorder::get() else { return };
    Modules::hold(|_| {
        let _locked = lock();
        match recorder.placed_stacks() {
            Ok(stacks) => with_verdict(|verdict| print_findings(&verdict.findings[news], &stacks)),
            Err(OutOfMemory) => report!("a block in use would have been reclaimed: no memory to say which"),
        }
    });
}

fn print_findings(findings: &[Finding], stacks: &Stacks) {
    let mut symbols = Symbols::default();
    for finding in findings {
        report!(
            "process {}: a block was found unreachable, and later {}. It was allocated at:",
            process::pid(),
            finding.sign.words()
        );
        for place in stacks.places(finding.stack) {
            report!("    {}", place.locate(&mut symbols));
        }
    }
}
