//! Whether a collection of incremental mode runs beside the program.
//!
//! Tracking writes costs about half of what marking does. That buys nothing where one stop would be short
//! anyway, or where the program writes so much that the final stop has to scan most of the heap again.

use core::time::Duration;

/// A collection that is tried in one stop goes on beside the program once it has taken this long.
const LONGEST_TRY: Duration = Duration::from_millis(5);
/// How many concurrent collections in a row have to be futile, since one may be an accident.
const FUTILE_IN_A_ROW: u32 = 2;
/// The fewest and the most collections that go by before a manner that has failed is tried again.
const FIRST_REST: u32 = 8;
const LONGEST_REST: u32 = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manner {
    Concurrent,
    /// In one stop if tracing takes no longer than this, and otherwise concurrent from there.
    AtOnceWithin(Duration),
    AtOnce,
}

/// What a full collection has shown.
#[derive(Clone, Copy)]
pub struct Showing {
    pub manner: Manner,
    pub stops: usize,
    /// How long it took in one stop, or else how long the markers would have needed in one.
    pub time_at_once: Duration,
    /// The live bytes with pointers, and what the final stop scanned.
    pub scanned: usize,
    pub scanned_in_final_stop: usize,
    /// The bytes that were allocated since the collection before, and that it freed.
    pub allocated: usize,
    pub freed: usize,
}

/// How long `markers` would take for the `live` bytes, if they were `busy` so long in all with `scanned` ones.
pub fn time_at_once(busy: Duration, scanned: usize, live: usize, markers: usize) -> Duration {
    let micros = busy.as_micros() as u64 * (live.min(scanned) >> 10) as u64 / (scanned >> 10).max(1) as u64;
    Duration::from_micros(micros / markers as u64)
}

/// Whether the final stop was not even four times shorter than a whole collection.
fn was_futile(showing: &Showing) -> bool {
    showing.scanned_in_final_stop > showing.scanned / 4 && showing.time_at_once > LONGEST_TRY / 2
}

/// Whether the next collection will take about as long as this one.
fn is_steady(showing: &Showing) -> bool {
    showing.freed >= showing.allocated / 4 * 3
}

/// Counts the collections for which a manner is left alone, which are more after each failure.
struct Rest {
    left: u32,
    next: u32,
}

impl Rest {
    const NONE: Rest = Rest { left: 0, next: FIRST_REST };

    fn begin(&mut self) {
        self.left = self.next;
        self.next = (2 * self.next).min(LONGEST_REST);
    }

    fn count_one(&mut self) {
        self.left = self.left.saturating_sub(1);
    }
}

/// Remembers how the collections of incremental mode have fared.
pub struct Manners {
    /// How long the next collection should take in one stop, if the heap is steady.
    time_at_once: Option<Duration>,
    futile_in_a_row: u32,
    rest_from_tries: Rest,
    rest_from_concurrency: Rest,
}

impl Manners {
    pub const fn new() -> Manners {
        Manners {
            time_at_once: None,
            futile_in_a_row: 0,
            rest_from_tries: Rest::NONE,
            rest_from_concurrency: Rest::NONE,
        }
    }

    /// The manner of the next automatic collection. `limit` is the program's own, on the length of a stop.
    pub fn choose(&self, limit: Option<Duration>) -> Manner {
        let budget = limit.map_or(LONGEST_TRY, |limit| limit.min(LONGEST_TRY));
        if self.rest_from_concurrency.left > 0 && limit.is_none() {
            Manner::AtOnce
        } else if self.rest_from_tries.left == 0 && self.time_at_once.is_some_and(|time| time < budget / 8 * 7) {
            Manner::AtOnceWithin(budget)
        } else {
            Manner::Concurrent
        }
    }

    pub fn learn(&mut self, showing: &Showing) {
        self.rest_from_tries.count_one();
        self.rest_from_concurrency.count_one();
        self.time_at_once = is_steady(showing).then_some(showing.time_at_once);
        match showing.manner {
            Manner::AtOnce => {}
            Manner::AtOnceWithin(_) if showing.stops == 1 => self.rest_from_tries = Rest::NONE,
            Manner::AtOnceWithin(_) => self.rest_from_tries.begin(),
            Manner::Concurrent if was_futile(showing) => {
                self.futile_in_a_row = self.futile_in_a_row.saturating_add(1);
                if self.futile_in_a_row >= FUTILE_IN_A_ROW {
                    self.rest_from_concurrency.begin();
                }
            }
            Manner::Concurrent => {
                self.futile_in_a_row = 0;
                self.rest_from_concurrency = Rest::NONE;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TRY: Manner = Manner::AtOnceWithin(LONGEST_TRY);

    /// A steady heap that takes so long to mark, of which the final stop scans so many hundredths.
    fn showing(manner: Manner, millis: u64, rescanned: usize) -> Showing {
        Showing {
            manner,
            stops: if manner == Manner::Concurrent { 2 } else { 1 },
            time_at_once: Duration::from_millis(millis),
            scanned: 100,
            scanned_in_final_stop: rescanned,
            allocated: 100,
            freed: 100,
        }
    }

    fn after(showings: &[Showing]) -> Manners {
        let mut manners = Manners::new();
        for showing in showings {
            manners.learn(showing);
        }
        manners
    }

    #[test]
    fn one_stop_would_scan_each_live_byte_once_on_all_markers() {
        assert_eq!(time_at_once(Duration::from_millis(30), 30 << 20, 10 << 20, 2), Duration::from_millis(5));
    }

    #[test]
    fn only_a_small_steady_heap_is_tried_in_one_stop() {
        let small = showing(Manner::Concurrent, 2, 0);
        assert_eq!(after(&[]).choose(None), Manner::Concurrent);
        assert_eq!(after(&[small]).choose(None), TRY);
        assert_eq!(after(&[Showing { freed: 50, ..small }]).choose(None), Manner::Concurrent);
        assert_eq!(after(&[small, showing(TRY, 5, 0)]).choose(None), Manner::Concurrent);
    }

    #[test]
    fn a_limit_of_the_programs_can_only_shorten_a_stop() {
        let small = after(&[showing(Manner::Concurrent, 2, 0)]);
        let millis = Duration::from_millis;
        assert_eq!(small.choose(Some(millis(50))), TRY);
        assert_eq!(small.choose(Some(millis(3))), Manner::AtOnceWithin(millis(3)));
        assert_eq!(small.choose(Some(millis(0))), Manner::Concurrent);
        assert_eq!(after(&[showing(Manner::Concurrent, 40, 50); 2]).choose(Some(millis(50))), Manner::Concurrent);
    }

    #[test]
    fn a_try_that_runs_out_of_time_is_not_repeated_soon() {
        let mut manners = after(&[Showing { stops: 3, ..showing(TRY, 2, 0) }]);
        for _ in 0..FIRST_REST {
            assert_eq!(manners.choose(None), Manner::Concurrent);
            manners.learn(&showing(Manner::Concurrent, 2, 0));
        }
        assert_eq!(manners.choose(None), TRY);
    }

    #[test]
    fn futile_concurrency_is_tried_ever_more_rarely_until_it_works() {
        let mut manners = Manners::new();
        let mut concurrent = Vec::new();
        for number in 0..64 {
            let manner = manners.choose(None);
            if manner == Manner::Concurrent {
                concurrent.push(number);
            }
            manners.learn(&showing(manner, 40, if number < 50 { 50 } else { 1 }));
        }
        assert_eq!(concurrent, [0, 1, 10, 27, 60, 61, 62, 63]);
    }
}
