//! `GC_TRACE_FILE`: pauses, phases and the size of the heap, as an array of Trace Events.
//!
//! Each batch of events overwrites the closing bracket and brings a new one. So the file is whole
//! however the process ends, and child processes add to it. No descriptor stays open in between.

use core::ffi::CStr;
use core::fmt;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use core::time::Duration;

use super::Destination;
use super::output::append;
use crate::collect::host::Event;
use crate::collect::{lock, stats};
use crate::containers::Buffer;
use crate::os::file::{File, fields, number, write_all};
use crate::os::print::{Printable, Text, report};
use crate::os::{Errno, Lock, keeping_errno, process, sync};

const ENDING: &[u8] = b"\n]\n";

/// Spans on one track must nest, and a pause may hold the end of a phase but not its start.
#[derive(Clone, Copy)]
enum Track {
    Pauses = 1,
    Phases = 2,
}

/// Each span's name, its track, and the events that begin and end it.
const SPANS: [(&str, Track, Event, Event); 5] = [
    ("pause", Track::Pauses, Event::Stopping, Event::Started),
    ("stopping threads", Track::Pauses, Event::Stopping, Event::Stopped),
    ("collection", Track::Phases, Event::Start, Event::End),
    ("mark", Track::Phases, Event::MarkStart, Event::MarkEnd),
    ("sweep", Track::Phases, Event::SweepStart, Event::SweepEnd),
];

struct Timeline {
    destination: Destination,
    /// The process whose tracks have been named.
    pid: i32,
    began: [Option<Duration>; SPANS.len()],
    /// Events, each after a comma.
    pending: Buffer<u8>,
}

static IS_ON: AtomicBool = AtomicBool::new(false);
/// Taken only under the collector's lock.
static TIMELINE: Lock<Option<Timeline>> = Lock::new(None);

/// Records from now on.
pub fn start(destination: Destination) {
    let _locked = lock();
    let mut timeline = Timeline { destination, pid: 0, began: [None; SPANS.len()], pending: Buffer::new() };
    timeline.introduce();
    let outcome = empty_unless_inherited(destination.path().as_c_str()).and_then(|()| timeline.flush());
    timeline.go_on_if(outcome);
    *TIMELINE.lock() = Some(timeline);
}

/// A program that a traced one starts has the same setting, and must not wipe out its events.
fn empty_unless_inherited(path: &CStr) -> Result<(), Errno> {
    const KEY: &[u8] = b"\"pid\":";
    let first_pid = |events: &[u8]| {
        let key = events.windows(KEY.len()).position(|text| text == KEY)?;
        number::<i32>(events[key + KEY.len()..].split(|&byte| byte == b',').next()?)
    };
    let (_alone, has_events) = File::extend_alone(path, ENDING.len() as u8)?;
    let founder = has_events.then(|| File::parse(path, first_pid)).flatten();
    let mut ancestors = core::iter::successors(parent_of(process::pid()), |&pid| parent_of(pid));
    if founder.is_some_and(|founder| ancestors.any(|pid| pid == founder)) {
        Ok(())
    } else {
        File::create(path).map(drop)
    }
}

/// It is the second field after the name, which may hold anything.
fn parent_of(pid: i32) -> Option<i32> {
    let parent = |stat: &[u8]| number(fields(stat.rsplit(|&byte| byte == b')').next()?).nth(1)?);
    File::parse(Text::<32>::format(format_args!("/proc/{pid}/stat")).as_c_str(), parent)
}

#[inline]
pub fn observe(event: Event) {
    if IS_ON.load(Relaxed) {
        keeping_errno(|| {
            if let Some(timeline) = &mut *TIMELINE.lock() {
                timeline.observe(event);
            }
        });
    }
}

/// In the unit of the format.
struct Microseconds(Duration);

impl fmt::Display for Microseconds {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}.{:03}", self.0.as_micros() as u64, self.0.subsec_nanos() % 1000)
    }
}

impl Timeline {
    #[cold]
    fn observe(&mut self, event: Event) {
        let now = sync::now();
        self.introduce();
        for (index, (name, track, first, last)) in SPANS.into_iter().enumerate() {
            if event == first {
                // Read afresh: a viewer may nest spans that begin together the wrong way round.
                self.began[index] = Some(sync::now());
            } else if let Some(began) = self.began[index].take_if(|_| event == last) {
                let ts = Microseconds(began);
                let dur = Microseconds(now - began);
                self.add(track, format_args!(r#""ph":"X","name":"{name}","ts":{ts},"dur":{dur}"#));
            }
        }
        if matches!(event, Event::Start | Event::End | Event::Grown(_)) {
            let heap = stats::HEAP_BYTES.get().saturating_sub(stats::RETURNED_BYTES.get());
            let live = stats::LIVE_BYTES.get();
            let ts = Microseconds(now);
            self.add(Track::Phases, format_args!(r#""ph":"C","name":"heap","ts":{ts},"args":{{"bytes":{heap}}}"#));
            self.add(Track::Phases, format_args!(r#""ph":"C","name":"live","ts":{ts},"args":{{"bytes":{live}}}"#));
        }
        // Not during a pause, which the writing would lengthen.
        if matches!(event, Event::Started | Event::End | Event::Grown(_)) {
            let outcome = self.flush();
            self.go_on_if(outcome);
        }
    }

    /// Names the tracks, at first and again in the child of a fork.
    fn introduce(&mut self) {
        if self.pid != process::pid() {
            self.pid = process::pid();
            self.pending.clear();
            for (track, name) in [(Track::Pauses, "pauses"), (Track::Phases, "phases")] {
                self.add(track, format_args!(r#""ph":"M","name":"thread_name","args":{{"name":"{name}"}}"#));
            }
        }
    }

    fn add(&mut self, track: Track, fields: fmt::Arguments<'_>) {
        // Perfetto takes a thread's id to be unique among all processes, and these are above any real one.
        let tid = self.pid + ((track as i32) << 22);
        let pid = self.pid;
        // With no memory for it, the event is left out.
        let _ = append(&mut self.pending, format_args!(",\n{{{fields},\"pid\":{pid},\"tid\":{tid}}}"));
    }

    fn flush(&mut self) -> Result<(), Errno> {
        let (file, has_events) = File::extend_alone(self.destination.path().as_c_str(), ENDING.len() as u8)?;
        self.pending.extend(ENDING)?;
        if !has_events {
            self.pending[0] = b'[';
        }
        let written = write_all(file.descriptor(), &self.pending);
        self.pending.clear();
        written
    }

    fn go_on_if(&self, outcome: Result<(), Errno>) {
        IS_ON.store(outcome.is_ok(), Relaxed);
        if let Err(error) = outcome {
            let path = self.destination.path();
            report!("cannot write the trace {}: {}", Printable(path.as_c_str().to_bytes()), error.desc());
        }
    }
}
