//! What is in snapshots and traces. `c-tests/inspect` has the programs, and the cases that need no parser.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use gleaner_harness::{Prefix, output_of, repository, run_within};
use serde_json::Value;
use tempfile::TempDir;

const ODD_PATH: &[u8] = b"a \"b\"\\\nc\xff";

/// A program, alone in the folder where it runs.
struct Program {
    folder: TempDir,
    path: PathBuf,
    prefix: Prefix,
}

impl Program {
    fn build(name: &str) -> Self {
        let (folder, prefix) = (TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap(), Prefix::from_env().unwrap());
        let (path, source) = (folder.path().join(name), format!("c-tests/inspect/programs/{name}.c"));
        let mut gcc = prefix.compiler("gcc");
        gcc.arg(repository().join(source)).args(["-O1", "-o"]).arg(&path).arg("-I").arg(prefix.include());
        output_of(gcc.arg("-L").arg(prefix.lib()).args(["-Wl,--as-needed", "-lgleaner"])).unwrap();
        Self { folder, path, prefix }
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.path);
        command.current_dir(&self.folder).env_clear().env("LD_LIBRARY_PATH", self.prefix.lib()).args(arguments);
        command
    }

    fn json(&self, file: impl AsRef<Path>) -> Value {
        serde_json::from_slice(&fs::read(self.folder.path().join(file)).unwrap()).unwrap()
    }

    fn snapshot(&self, act: &str) -> Snapshot {
        output_of(&mut self.command(&[act, "heap"])).unwrap();
        Snapshot::read(&self.json("heap"))
    }

    fn trace(&self, act: &str) -> Trace {
        output_of(self.command(&[act]).env("GC_TRACE_FILE", "trace")).unwrap();
        Trace::read(&self.json("trace"))
    }
}

struct Node {
    name: String,
    bytes: usize,
    /// The name or index of each, and the node that it leads to.
    edges: Vec<(String, usize)>,
}

struct Snapshot(Vec<Node>);

impl Snapshot {
    /// Goes by the file's own description of its fields, and checks what every reader relies on.
    fn read(file: &Value) -> Self {
        let (header, meta) = (&file["snapshot"], &file["snapshot"]["meta"]);
        let strings: Vec<String> = serde_json::from_value(file["strings"].clone()).unwrap();
        let table = |sort: &str| {
            let fields: Vec<String> = serde_json::from_value(meta[format!("{sort}_fields")].clone()).unwrap();
            let numbers: Vec<usize> = serde_json::from_value(file[format!("{sort}s")].clone()).unwrap();
            assert_eq!(header[format!("{sort}_count")].as_u64().unwrap() as usize * fields.len(), numbers.len());
            let row = |row: &[usize]| fields.iter().cloned().zip(row.iter().copied()).collect::<BTreeMap<_, _>>();
            (numbers.chunks(fields.len()).map(row).collect::<Vec<_>>(), fields.len())
        };
        let ((rows, width), (edge_rows, _)) = (table("node"), table("edge"));
        assert_eq!(rows.iter().map(|row| row["id"]).collect::<HashSet<_>>().len(), rows.len(), "ids repeat");

        let mut edges = edge_rows.iter().map(|edge| {
            assert!(edge["to_node"] % width == 0 && edge["to_node"] / width < rows.len());
            let name = match meta["edge_types"][0][edge["type"]].as_str().unwrap() {
                "element" | "hidden" => edge["name_or_index"].to_string(),
                _ => strings[edge["name_or_index"]].clone(),
            };
            (name, edge["to_node"] / width)
        });
        let node = |row: &BTreeMap<String, usize>| {
            assert!(meta["node_types"][0][row["type"]].is_string());
            let edges = (0..row["edge_count"]).map(|_| edges.next().expect("too few edges")).collect();
            Node { name: strings[row["name"]].clone(), bytes: row["self_size"], edges }
        };
        let snapshot = Self(rows.iter().map(node).collect());
        assert!(edges.next().is_none(), "an edge belongs to no node");
        assert_eq!(snapshot.reached_without(None).len(), rows.len(), "a node is unreachable");
        snapshot
    }

    fn reached_without(&self, removed: Option<usize>) -> HashSet<usize> {
        let (mut reached, mut pending) = (HashSet::new(), vec![0]);
        while let Some(node) = pending.pop() {
            if Some(node) != removed && reached.insert(node) {
                pending.extend(self.0[node].edges.iter().map(|(_, target)| target));
            }
        }
        reached
    }

    fn named(&self, name: &str) -> Vec<usize> {
        (0..self.0.len()).filter(|&node| self.0[node].name == name).collect()
    }

    #[track_caller]
    fn only(&self, name: &str) -> usize {
        let [node] = self.named(name)[..] else { panic!("not exactly one {name:?}") };
        node
    }

    /// Each edge to the node, as `holder / edge`.
    fn retainers(&self, target: usize) -> Vec<String> {
        let edges = self.0.iter().flat_map(|holder| holder.edges.iter().map(move |edge| (holder, edge)));
        edges
            .filter(|(_, edge)| edge.1 == target)
            .map(|(holder, edge)| format!("{} / {}", holder.name, edge.0))
            .collect()
    }
}

#[test]
fn a_snapshot_has_each_reachable_object_with_its_retainers() {
    let program = Program::build("subject");
    let (heap, path) = (program.snapshot("shapes"), fs::canonicalize(&program.path).unwrap());
    let (top, bottom) = (heap.only("Top"), heap.only("Bottom"));
    assert_eq!(heap.retainers(top), [format!("static data / diamond in {}", path.display())]);
    assert_eq!(heap.retainers(bottom), ["Side / 0", "Side / 0"]);
    assert!((1000..1100).contains(&heap.0[bottom].bytes));
    assert!(heap.named("Garbage").is_empty());

    assert!(!heap.reached_without(Some(top)).contains(&bottom));
    assert!(heap.named("Side").into_iter().all(|side| heap.reached_without(Some(side)).contains(&bottom)));

    let [local] = &heap.retainers(heap.only("atomic (512 bytes)"))[..] else { panic!("not one retainer") };
    assert!(local.starts_with("thread-local storage of thread ") && local.contains("/ per_thread in "), "{local}");
}

#[test]
fn names_and_paths_may_hold_any_byte() {
    let (mut program, odd) = (Program::build("subject"), OsStr::from_bytes(ODD_PATH));
    let renamed = program.path.with_file_name(odd).with_extension("program");
    fs::rename(std::mem::replace(&mut program.path, renamed), &program.path).unwrap();
    output_of(program.command(&["shapes"]).arg(odd)).unwrap();

    let heap = Snapshot::read(&program.json(odd));
    let [holder] = &heap.retainers(heap.only(r#""q" \ \n \xff é 🌾"#))[..] else { panic!("not one retainer") };
    assert!(holder.starts_with("normal (") && holder.ends_with(" / 40"), "{holder}");
    assert!(heap.0.iter().any(|node| node.name.starts_with("typed (")), "a type need not have a name");
    let [global] = &heap.retainers(heap.only("Top"))[..] else { panic!("not one retainer") };
    assert!(global.contains("/ diamond in /") && global.ends_with(r"c\xff.program"), "{global}");

    output_of(program.command(&["collect"]).env("GC_TRACE_FILE", odd)).unwrap();
    assert_eq!(Trace::read(&program.json(odd)).count("collection"), 3);
}

#[test]
fn a_snapshot_is_sound_when_longer_than_its_buffer_and_when_an_empty_one_replaces_it() {
    let program = Program::build("subject");
    assert_eq!(program.snapshot("list").named("normal (32 bytes)").len(), 20_000);
    assert!(program.snapshot("nothing").0.iter().all(|node| node.bytes == 0));
}

#[test]
fn an_unmodified_program_writes_a_snapshot_at_exit_in_every_mode() {
    let program = Program::build("unmodified");
    for mode in ["collect", "ignore-free", "leaks"] {
        let mut command = program.command(&[]);
        command.env("LD_PRELOAD", program.prefix.lib().join("libgleaner-malloc.so"));
        output_of(command.env("GC_MALLOC_MODE", mode).env("GC_SNAPSHOT_FILE", mode)).unwrap();
        let heap = Snapshot::read(&program.json(mode));
        let block = heap.0.iter().position(|node| node.bytes >= 5000).unwrap();
        assert!(heap.retainers(block)[0].starts_with("static data / cache in /"), "{mode}");
    }
}

struct Trace(Vec<Value>);

impl Trace {
    /// Checks that each span is on a named track, and that those of one track nest.
    fn read(file: &Value) -> Self {
        let events = file.as_array().unwrap();
        let track = |event: &Value| (event["pid"].as_u64().unwrap(), event["tid"].as_u64().unwrap());
        let named: HashSet<_> = events.iter().filter(|event| event["ph"] == "M").map(track).collect();
        let nanoseconds = |time: &Value| (time.as_f64().unwrap() * 1000.0).round() as u64;
        let mut spans = Vec::new();
        for event in events {
            assert!(event["name"].is_string() && named.contains(&track(event)), "{event}");
            match event["ph"].as_str().unwrap() {
                "X" => {
                    let start = nanoseconds(&event["ts"]);
                    spans.push((track(event), start, start + nanoseconds(&event["dur"])));
                }
                "C" => assert!(event["ts"].is_number() && event["args"]["bytes"].is_u64(), "{event}"),
                other => assert_eq!(other, "M"),
            }
        }
        for (track, start, end) in &spans {
            let crosses =
                |other: &&(_, u64, u64)| other.0 == *track && *start < other.1 && other.1 < *end && *end < other.2;
            assert_eq!(spans.iter().find(crosses), None);
        }
        Self(events.clone())
    }

    fn named(&self, name: &str) -> impl Iterator<Item = &Value> {
        self.0.iter().filter(move |event| event["name"] == name)
    }

    fn count(&self, name: &str) -> usize {
        self.named(name).count()
    }

    fn last_bytes(&self, counter: &str) -> u64 {
        self.named(counter).last().unwrap()["args"]["bytes"].as_u64().unwrap()
    }
}

#[test]
fn a_trace_has_each_pause_and_phase_and_replaces_an_earlier_one() {
    let program = Program::build("subject");
    for (act, collections) in [("collect", 3), ("collect", 3), ("nothing", 0)] {
        let trace = program.trace(act);
        for span in ["pause", "stopping threads", "collection", "mark", "sweep"] {
            assert_eq!(trace.count(span), collections, "{span}");
        }
    }
}

#[test]
fn a_trace_agrees_with_the_log_and_follows_the_heap_whether_or_not_marking_is_concurrent() {
    let program = Program::build("subject");
    for incremental in ["0", "1"] {
        let mut command = program.command(&["churn"]);
        command.envs([("GC_TRACE_FILE", "trace"), ("GC_LOG", "summary"), ("GC_ENABLE_INCREMENTAL", incremental)]);
        let log = run_within(&mut command, Duration::from_secs(60)).unwrap().stderr;
        let (trace, collections) = (Trace::read(&program.json("trace")), log.matches("gleaner: collection ").count());
        assert!(collections > 1, "{log}");
        assert_eq!(["collection", "mark", "sweep"].map(|span| trace.count(span)), [collections; 3]);
        assert!(trace.count("pause") >= collections);
        assert!((640_000..700_000).contains(&trace.last_bytes("live")));
        assert!(trace.last_bytes("heap") >= trace.last_bytes("live"));
    }
}

#[test]
fn a_trace_is_whole_after_the_process_is_killed() {
    let program = Program::build("subject");
    let ran = run_within(program.command(&["die"]).env("GC_TRACE_FILE", "trace"), Duration::from_secs(60)).unwrap();
    assert_eq!(ran.status.unwrap().code(), None);
    assert_eq!(Trace::read(&program.json("trace")).count("collection"), 3);
}

#[test]
fn children_add_to_their_parents_trace_with_or_without_exec() {
    let mut by_process = BTreeMap::new();
    for event in Program::build("subject").trace("family").named("collection") {
        *by_process.entry(event["pid"].as_u64()).or_insert(0) += 1;
    }
    assert_eq!(by_process.into_values().collect::<HashSet<_>>(), HashSet::from([1, 2, 3]));
}
