//! The heap alone, over a plain buffer.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::os::{Mapping, memory};
use crate::policy::Tally;
use crate::policy::residency::{Aging, LIFE};

pub fn seeded() -> ProptestConfig {
    ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() }
}

/// Zeroed pages, unmapped on drop.
pub struct Pages(pub Span);

impl Pages {
    pub fn new(count: usize) -> Pages {
        Pages(memory::map(count * PAGE).unwrap())
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // SAFETY: the test is over.
        unsafe { memory::unmap(self.0) }
    }
}

pub struct Fixture {
    pub heap: Box<Heap>,
    mutator: Mapping,
    pages: Pages,
}

impl Fixture {
    pub fn new(pages: usize) -> Fixture {
        let (mut heap, pages) = (Box::new(Heap::new(Box::leak(Box::new(PageMap::new())))), Pages::new(pages));
        // SAFETY: the pages outlive the heap.
        unsafe { heap.add(pages.0).unwrap() };
        Fixture { heap, mutator: Mapping::new(size_of::<Mutator>()).unwrap(), pages }
    }

    fn mutator(&self) -> &'static Mutator {
        // SAFETY: all zeroes is a mutator, and no test keeps it beyond the fixture.
        unsafe { &*(self.mutator.span().start as *const Mutator) }
    }

    pub fn allocate(&mut self, kind: Kind, bytes: usize) -> Option<Object> {
        let Some(class) = SizeClass::of(bytes) else {
            let object = self.heap.allocate_large(kind, bytes, GRANULE, Placement::Clean)?;
            // SAFETY: just allocated.
            unsafe { self.heap.map.zero(object.span()) };
            return Some(object);
        };
        let mutator = self.mutator();
        self.heap.allocate_cell(mutator, kind, class).map(|cell| self.heap.map.view().object(cell).unwrap())
    }

    fn collect(&mut self, live: &[Object], patience: u8) -> Tally {
        let mutator = self.mutator();
        self.heap.retire(mutator);
        let step = LIFE.checked_div(patience).unwrap_or(LIFE + 1);
        self.heap.start_marking();
        live.iter().for_each(|object| object.mark());
        self.heap.start_sweep(
            Plan {
                aging: Some(Aging { fresh: step, others: step }),
                is_thrifty: false,
                keeps_marks: false,
                counts_old: false,
                sets_old_aside: false,
                on_free: None,
            },
            core::iter::empty(),
        );
        core::iter::repeat_with(|| self.heap.sweep(16 * PAGE)).flatten().next().unwrap()
    }
}

fn bytes_of(object: Object) -> &'static mut [u8] {
    // SAFETY: the tests own their objects.
    unsafe { core::slice::from_raw_parts_mut(object.start() as *mut u8, object.span().len()) }
}

#[test]
fn every_address_in_an_object_finds_it() {
    let mut fixture = Fixture::new(4096);
    for bytes in (16..=LARGEST_CELL).step_by(16).chain([9000, 100_000]) {
        let object = fixture.allocate(Kind::NORMAL, bytes).unwrap();
        let (view, span) = (fixture.heap.map.view(), object.span());
        assert!((span.start..span.end).all(|address| view.object(address).unwrap().start() == span.start));
        assert!(view.object(object.block.span().start).is_none());
    }
}

#[test]
fn idle_pages_go_back_after_their_patience() {
    let mut fixture = Fixture::new(64);
    bytes_of(fixture.allocate(Kind::NORMAL, 40 * PAGE).unwrap()).fill(1);
    let returned = [2, 2, 2].map(|patience| (fixture.collect(&[], patience), fixture.heap.returned / PAGE).1);
    assert_eq!(returned, [0, 0, 41]);
}

#[test]
fn a_large_object_grows_only_into_free_pages() {
    let mut fixture = Fixture::new(64);
    let [first, second] = [(); 2].map(|()| fixture.allocate(Kind::NORMAL, 3 * PAGE).unwrap());
    assert_eq!(fixture.heap.extend_large(first, 5 * PAGE), None);
    assert_eq!(fixture.heap.extend_large(second, 5 * PAGE).map(Span::len), Some(2 * PAGE));
    assert_eq!(fixture.heap.check(), Ok(()));
}

#[test]
fn a_page_under_a_false_pointer_is_avoided_at_low_addresses() {
    let mut fixture = Fixture::new(64);
    let hit = fixture.pages.0.start + PAGE;
    fixture.heap.map.note_false_pointers(&[hit]);
    fixture.collect(&[], 9);
    let object = fixture.allocate(Kind::NORMAL, 3 * PAGE).unwrap();
    assert_eq!(object.span().contains(hit), u32::try_from(hit).is_err());
}

#[test]
fn the_empty_pages_of_a_sparse_block_serve_another_size() {
    let mut fixture = Fixture::new(256);
    let cells: Vec<_> = core::iter::from_fn(|| fixture.allocate(Kind::NORMAL, 48)).collect();
    let live: Vec<_> = cells.into_iter().step_by(700).collect();
    live.iter().for_each(|&object| bytes_of(object).fill(7));
    fixture.collect(&live, 9);
    assert!(fixture.heap.taken > 200 * PAGE);

    assert_eq!(fixture.collect(&live, 9).live_objects, live.len());
    assert!(fixture.heap.taken <= 2 * PAGE * live.len());
    for bytes in [1000, 48] {
        let filled =
            core::iter::from_fn(|| fixture.allocate(Kind::NORMAL, bytes)).map(|object| bytes_of(object).fill(1));
        assert!(filled.count() > 500);
    }
    assert_eq!(fixture.heap.check(), Ok(()));
    assert!(live.iter().all(|&object| bytes_of(object).iter().all(|&byte| byte == 7)));
    fixture.collect(&[], 9);
    assert_eq!((fixture.heap.taken, fixture.heap.check()), (0, Ok(())));
}

#[test]
fn a_stretch_that_is_shortened_after_it_was_counted_comes_off_the_total() {
    let mut fixture = Fixture::new(64);
    let mutator = fixture.mutator();
    let first = fixture.allocate(Kind::NORMAL, 16).unwrap();
    fixture.heap.allocated += mutator.take_claimed() as u64;
    mutator.shorten_stretch(mutator.cursor_for(first), 0);
    fixture.heap.retire(mutator);
    assert_eq!(fixture.heap.allocated, 16);
}

#[test]
fn an_overwritten_header_fails_the_check() {
    let mut fixture = Fixture::new(64);
    fixture.allocate(Kind::NORMAL, 3 * PAGE).unwrap();
    // SAFETY: the page is this test's own.
    unsafe { *(fixture.pages.0.start as *mut usize) *= 2 };
    assert!(fixture.heap.check().is_err());
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn objects_start_zeroed_and_keep_their_bytes(steps in prop::collection::vec((0..20u8, 1..40_000usize, 0..9u32), 1..300)) {
        let (mut fixture, mut live) = (Fixture::new(2048), Vec::new());
        let pattern = |object: Object| (object.start() / GRANULE) as u8 | 1;
        for (action, number, shift) in steps {
            match action {
                0 => {
                    live.retain(|&object| usize::from(pattern(object) / 2) % 3 != number % 3);
                    prop_assert_eq!(fixture.collect(&live, shift as u8 % 2).live_objects, live.len());
                }
                1..=5 if !live.is_empty() => fixture.heap.free(live.swap_remove(number % live.len())),
                _ => {
                    let object = fixture.allocate(Kind::NORMAL, number >> shift).unwrap();
                    prop_assert!(bytes_of(object).iter().all(|&byte| byte == 0));
                    bytes_of(object).fill(pattern(object));
                    live.push(object);
                }
            }
            prop_assert_eq!(fixture.heap.check(), Ok(()));
        }
        prop_assert!(live.iter().all(|&object| bytes_of(object).iter().all(|&byte| byte == pattern(object))));
    }
}

#[test]
fn a_cell_that_is_freed_during_a_rescan_hides_no_other() {
    use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

    let mut fixture = Fixture::new(64);
    let cells: Vec<Object> = (0..3).map(|_| fixture.allocate(Kind::NORMAL, 32).unwrap()).collect();
    let (block, kept) = (cells[2].block, cells[2].span());
    fixture.heap.start_marking();
    cells[2].mark();
    let (state, is_over) = (&block.states()[cells[0].index], AtomicBool::new(false));
    let is_missed = || !block.marked_runs(block.span()).any(|run| run == kept);
    let misses = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) {
                state.store(states::MARKED, Relaxed);
                core::hint::spin_loop();
                state.store(states::FREE, Relaxed);
                core::hint::spin_loop();
            }
        });
        let misses = (0..3_000_000).filter(|_| is_missed()).count();
        is_over.store(true, Relaxed);
        misses
    });
    assert_eq!(misses, 0);
}
