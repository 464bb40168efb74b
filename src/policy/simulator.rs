//! Whole programs, reduced to how much they allocate and how long that lives, run against the rules.

use core::time::Duration;

use super::generations::{Extent, Preference, Rescan, Schedule, Situation, Work};
use super::pacing::{CallbackWork, LEAST_THRESHOLD, Pacer, Survey};
use super::residency::{LIFE, Patience, Usage};
use super::{Reason, Tally, growth};

const MB: usize = 1 << 20;
/// A program allocates in steps of this much.
const STEP: usize = 256 << 10;
const DIVISOR: usize = 3;

/// For how many steps the memory allocated at a step lives, given a random number.
type Program = fn(step: usize, random: usize) -> usize;

const FOR_EVER: usize = usize::MAX / 2;

#[derive(Default, Debug)]
struct Outcome {
    peak_live: usize,
    peak_resident: usize,
    final_resident: usize,
    scanned: u64,
    full: usize,
    minor: usize,
}

struct Simulation {
    pacer: Pacer,
    schedule: Schedule,
    patience: Patience,
    /// The step at which each piece of memory dies, for those that have survived a collection and the rest.
    old: Vec<usize>,
    young: Vec<usize>,
    /// The age of each piece of free memory that is resident. The last is reused first.
    idle: Vec<u8>,
    heap: usize,
    outcome: Outcome,
}

impl Simulation {
    fn used(&self) -> usize {
        (self.old.len() + self.young.len()) * STEP
    }

    fn allocate(&mut self, now: usize, death: usize) {
        if self.idle.is_empty() {
            self.pacer.forgo_spare();
        }
        if self.pacer.is_due(self.used(), 0) {
            self.collect(now);
        }
        self.idle.pop();
        self.young.push(death);
        if self.used() > self.heap {
            self.heap += growth::step(self.heap, STEP);
        }
        let live = self.old.iter().chain(&self.young).filter(|&&death| death > now).count() * STEP;
        self.outcome.final_resident = self.used() + self.idle.len() * STEP;
        self.outcome.peak_resident = self.outcome.peak_resident.max(self.outcome.final_resident);
        self.outcome.peak_live = self.outcome.peak_live.max(live);
    }

    fn collect(&mut self, now: usize) {
        let (reason, before) = (Reason::Due, self.used());
        let allocated = self.pacer.allocated(before);
        let situation = Situation { reason, used: before, forbids_minor: false, discourages_minor: false };
        let extent = self.schedule.choose(situation, &self.pacer);
        self.schedule.expect_full();

        self.young.retain(|&death| death > now);
        let mut scanned = self.young.len() * STEP;
        let old_before = self.old.len();
        if extent == Extent::Minor {
            self.outcome.minor += 1;
        } else {
            self.outcome.full += 1;
            self.old.retain(|&death| death > now);
            scanned += self.old.len() * STEP;
        }
        let freed_old_bytes = (old_before - self.old.len()) * STEP;
        self.old.append(&mut self.young);
        let used = self.used();
        self.idle.resize(self.idle.len() + (before - used) / STEP, 0);
        if extent != Extent::Minor {
            // A step of allocation takes a millisecond.
            let usage = Usage { now: Duration::from_millis(now as u64), allocated: now as u64, retaken: 0 };
            let aging = self.patience.aging(reason, usage);
            for age in &mut self.idle {
                *age += if *age == 0 { aging.fresh } else { aging.others };
            }
            self.idle.retain(|&age| age <= LIFE);
        }

        let idle_bytes = self.idle.len() * STEP;
        let tally = Tally {
            freed_bytes: before - used,
            freed_old_bytes,
            scanned_bytes: used,
            old_bytes: used,
            idle_bytes,
            ..Tally::default()
        };
        if extent != Extent::Full && self.schedule.should_protect(extent, &tally, allocated) {
            self.schedule.expect_minor();
        }
        let survey = Survey {
            reason,
            tally,
            used,
            revived: 0,
            allocated_meanwhile: 0,
            root_bytes: 100 << 10,
            callbacks: CallbackWork::NONE,
            threads: 1,
        };
        // The program writes to one old page in a hundred.
        let written = if extent == Extent::Minor { used / 100 } else { 0 };
        let rescan = Rescan { bytes: written, faulted: written };
        scanned += written;
        if extent != Extent::Minor {
            self.pacer.plan(&survey, DIVISOR, None);
        }
        self.schedule.plan(&survey, Work { extent, allocated, scanned, rescan, tracking: 0 }, &mut self.pacer);
        self.outcome.scanned += (scanned + written + survey.fixed_cost()) as u64;
    }
}

fn run(program: Program, steps: usize, seed: u64, preference: Preference) -> Outcome {
    let mut simulation = Simulation {
        pacer: Pacer::new(),
        schedule: Schedule::new(preference),
        patience: Patience::new(),
        old: Vec::new(),
        young: Vec::new(),
        idle: Vec::new(),
        heap: 0,
        outcome: Outcome::default(),
    };
    let mut state = seed;
    for step in 0..steps {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        simulation.allocate(step, step + program(step, (state >> 33) as usize));
    }
    assert!(simulation.heap <= simulation.outcome.peak_resident / 8 * 9 + MB, "the heap outgrew its use");
    simulation.outcome
}

/// Checks what must hold of any program, and passes on each outcome with and without minor collections.
fn check(program: Program, steps: usize, judge: impl Fn(&Outcome, &Outcome)) {
    for seed in 0..5 {
        let chosen = run(program, steps, seed, Preference::WhereTheyPay);
        let only_full = run(program, steps, seed, Preference::Never);
        for outcome in [&chosen, &only_full] {
            assert!(outcome.peak_resident <= 2 * outcome.peak_live + 2 * LEAST_THRESHOLD, "seed {seed}: {outcome:?}");
            assert!(outcome.scanned / 5 <= steps as u64 * STEP as u64 / 2, "seed {seed}: {outcome:?}");
        }
        assert!(chosen.scanned <= only_full.scanned / 4 * 5, "seed {seed}: {chosen:?} against {only_full:?}");
        judge(&chosen, &only_full);
    }
}

#[test]
fn a_steady_program_gets_a_steady_heap() {
    check(
        |_, random| random % 400,
        4000,
        |outcome, _| assert!(outcome.final_resident >= outcome.peak_resident / 4 * 3, "{outcome:?}"),
    );
}

#[test]
fn a_growing_program_is_collected_ever_more_rarely() {
    check(|_, _| FOR_EVER, 2000, |outcome, _| assert!(outcome.full <= 10 && outcome.minor == 0, "{outcome:?}"));
}

#[test]
fn the_memory_of_a_spike_goes_back() {
    check(
        |step, random| if step < 1000 { 1000 - step } else { random % 4 },
        6000,
        |outcome, _| assert!(outcome.final_resident <= 16 * MB, "{outcome:?}"),
    );
}

#[test]
fn minor_collections_halve_the_work_where_most_objects_die_young() {
    check(
        |step, random| if step < 400 { FOR_EVER } else { random % 8 },
        8000,
        |outcome, only_full| assert!(outcome.scanned <= only_full.scanned / 2, "{outcome:?} against {only_full:?}"),
    );
}

#[test]
fn minor_collections_are_rare_where_most_objects_die_old() {
    check(
        |_, random| 400 + random % 50,
        12_000,
        |outcome, _| assert!(outcome.minor <= outcome.full / 4, "{outcome:?}"),
    );
}
