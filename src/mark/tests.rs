//! One marker, on a heap of its own.

use proptest::prelude::*;

use super::*;
use crate::heap::tests::{Fixture, seeded};
use crate::heap::{Kind, Object};
use crate::span::WORD;

fn store(object: Object, field: usize, word: usize) {
    // SAFETY: within an object of the test's.
    unsafe { *((object.start() + field * WORD % object.span().len()) as *mut usize) = word }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn both_loops_mark_what_a_naive_search_finds(
        nodes in prop::collection::vec((1..40_000usize, 0..12u32, prop::bool::weighted(0.2)), 1..200),
        edges in prop::collection::vec(any::<(usize, u16, usize, u16)>(), 0..500),
        keeps_strays: bool,
    ) {
        let mut fixture = Fixture::new(4096);
        let kind = |is_leaf| if is_leaf { Kind::TYPED_LEAF } else { Kind::NORMAL };
        let objects: Vec<_> = nodes.iter().map(|&(bytes, shift, is_leaf)| fixture.allocate(kind(is_leaf), bytes >> shift).unwrap()).collect();
        for (from, field, to, offset) in edges {
            let target = objects[to % objects.len()].span();
            store(objects[from % objects.len()], field.into(), target.start + usize::from(offset) % target.len());
        }

        let mut reached = vec![0];
        for next in 0.. {
            let Some(&index) = reached.get(next) else { break };
            trace_object(objects[index], &mut |_, word, _| {
                let target = objects.iter().position(|object| object.span().contains(word));
                reached.extend(target.filter(|target| !reached.contains(target)));
            });
        }

        let mut marker = Marker::new(fixture.heap.map);
        marker.equip().unwrap();
        marker.keep_strays(keeps_strays);
        marker.edge(0, objects[0].start(), Rule::Interior);
        while marker.work(100) > 0 {}
        reached.sort_unstable();
        prop_assert_eq!((0..objects.len()).filter(|&index| objects[index].is_marked()).collect::<Vec<_>>(), reached);
    }
}
