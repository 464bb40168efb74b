//! Every workload, and the allocators that it runs on.

use anyhow::Result;
use gleaner_workloads::{Client, Clients, Job, Purpose, Setup};

/// The variable that asks for incremental mode.
pub const INCREMENTAL: &str = "GC_ENABLE_INCREMENTAL";

/// The C workloads: name, program, and arguments after the scale.
const C_WORKLOADS: [(&str, &str, &str); 7] = [
    ("trees-1", "trees", "1"),
    ("trees-2", "trees", "2"),
    ("trees-8", "trees", "8"),
    ("table", "table", ""),
    ("graph", "graph", ""),
    ("blocks", "blocks", ""),
    ("cache", "cache", ""),
];

const SHAPES: [&str; 32] = [
    "long-list",
    "huge-array",
    "finalizers",
    "weak-links",
    "many-threads",
    "size-change",
    "fragments",
    "growing-realloc",
    "low-integers",
    "stored-hashes",
    "idle-threads",
    "sparse-survivors",
    "finalized-files",
    "finalized-malloc",
    "collect-each-request",
    "growing-copies",
    "linked-queues",
    "fiber-pool",
    "huge-initial-heap",
    "many-roots",
    "fixed-heap",
    "short-threads",
    "phases",
    "forking-server",
    "roomy-buffers",
    "uncollectable",
    "many-vectors",
    "explicit-frees",
    "deep-stack",
    "idle-after-spike",
    "aligned",
    "awkward-sizes",
];

/// The shapes that are adverse only in incremental mode, and so run in it.
const INCREMENTAL_SHAPES: [&str; 1] = ["linked-queues"];

/// The programs that also build with `malloc` and `free`.
const FREE_BY_HAND: [&str; 5] = ["trees", "table", "blocks", "cache", "growing-realloc"];

/// What `cache` keeps alive at a scale of 1, and the sizes that `pauses` gives it.
const CACHE_MB: u32 = 500;
const PAUSE_MB: [u32; 4] = [50, 150, 500, 2000];

/// The sizes that `pauses` gives the request loops among the clients.
const CLIENT_PAUSE_MB: [u32; 2] = [150, 1000];

/// The workloads that need more than a 32-bit address space.
const TOO_LARGE_FOR_I686: [(&str, &str); 5] = [
    ("large", "graph"),
    ("large", "cache"),
    ("shapes", "fragments"),
    ("shapes", "huge-initial-heap"),
    ("pauses", "c-2000MB"),
];

/// Workloads that share a table.
pub struct Group {
    pub name: &'static str,
    pub title: &'static str,
    /// Turns the runs asked for into this group's: more of short programs, fewer of long ones.
    pub rounds: fn(usize) -> usize,
    pub workloads: Vec<Workload>,
}

/// One piece of work, done in several ways.
pub struct Workload {
    pub name: String,
    /// The baseline comes first, and Gleaner second.
    pub sides: Vec<Side>,
    pub request_loop: Option<RequestLoop>,
    preparation: Option<Job>,
}

/// Places a workload in the chart of pauses.
#[derive(Clone)]
pub struct RequestLoop {
    pub program: String,
    pub live_mb: u32,
}

/// One way of doing a workload.
pub struct Side {
    pub label: &'static str,
    pub role: Role,
    pub job: Job,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// What the others are compared with.
    Baseline,
    Gleaner,
    /// Another allocator, shown for scale.
    Peer,
}

impl Role {
    fn side(self, label: &'static str, job: Job) -> Side {
        Side { label, role: self, job }
    }
}

impl Workload {
    fn new(name: &str, preparation: Option<Job>, sides: Vec<Side>) -> Self {
        Self { name: name.into(), sides, request_loop: None, preparation }
    }

    /// Leaves only the baseline and Gleaner.
    pub fn drop_peers(&mut self) {
        self.sides.retain(|side| side.role != Role::Peer);
    }

    /// Sets an environment variable on Gleaner's sides only.
    pub fn set_for_gleaner(&mut self, name: &str, value: &str) {
        for side in self.sides.iter_mut().filter(|side| side.role == Role::Gleaner) {
            side.job = side.job.clone().with(name, value);
        }
    }

    /// Builds the programs, and checks that each side loads the library that it should.
    pub fn prepare(&self) -> Result<()> {
        self.preparation.as_ref().map(Job::run).transpose()?;
        self.sides.iter().try_for_each(|side| side.job.check_library())
    }
}

/// All the groups, with the workloads that fit the architecture.
pub fn groups(setup: &Setup) -> Result<Vec<Group>> {
    let group = |name, title, mut workloads: Vec<Workload>| {
        workloads.retain(|workload| !(setup.is_i686() && TOO_LARGE_FOR_I686.contains(&(name, &workload.name))));
        Group { name, title, rounds: |runs| runs, workloads }
    };
    let at_scale = |scale: u32| {
        C_WORKLOADS.map(|(name, program, rest)| c_program(setup, name, program, &format!("{scale} {rest}")))
    };
    let mut large = at_scale(10);
    large.iter_mut().for_each(Workload::drop_peers);
    let clients = Clients::load(setup)?;
    let on_libgc = clients.libgc.iter().map(|client| libgc_client(setup, client));
    let on_malloc = clients.malloc.iter().map(|client| malloc_client(setup, client));

    Ok(vec![
        group("c", "C workloads", at_scale(1).into()),
        Group {
            rounds: |runs| runs.div_ceil(3),
            ..group("large", "C workloads at ten times the live size", large.into())
        },
        group("shapes", "Adverse shapes", SHAPES.map(|program| shape(setup, program)).into()),
        Group {
            rounds: |runs| runs * 100,
            ..group("startup", "Start-up", vec![c_program(setup, "startup", "startup", "")])
        },
        group("clients", "Programs built against libgc", on_libgc.collect()),
        group("preload", "Gleaner as malloc", on_malloc.collect()),
        group(
            "vm",
            "Exact tracing",
            VM_RUNS.map(|(name, program, arguments)| vm(setup, name, program, arguments)).into(),
        ),
        group("pauses", "Concurrent marking against libgc's default mode", request_loops(setup, &clients)),
    ])
}

fn built_program(setup: &Setup, program: &str, arguments: &str) -> Job {
    let line = format!("./{program} {arguments}");
    Job::new(setup.scratch("bench"), line.split_whitespace().map(Into::into).collect())
}

fn against_libgc(setup: &Setup, job: Job) -> Vec<Side> {
    let on_gleaner = setup.in_place_of_libgc(&job);
    vec![Role::Baseline.side("libgc", job), Role::Gleaner.side("Gleaner", on_gleaner)]
}

fn c_program(setup: &Setup, name: &str, program: &str, arguments: &str) -> Workload {
    let mut targets = vec![program.to_owned()];
    let mut sides = against_libgc(setup, built_program(setup, program, arguments));
    if FREE_BY_HAND.contains(&program) {
        let by_hand = format!("{program}-by-hand");
        let job = built_program(setup, &by_hand, arguments);
        targets.push(by_hand);
        sides.push(Role::Peer.side("glibc", job.clone()));
        if !setup.is_i686() {
            sides.push(Role::Peer.side("mimalloc", job.preloading("libmimalloc.so.2".into())));
        }
    }
    Workload::new(name, Some(setup.make("bench", &targets)), sides)
}

fn shape(setup: &Setup, program: &str) -> Workload {
    let mut workload = c_program(setup, program, program, "");
    if INCREMENTAL_SHAPES.contains(&program) {
        workload.set_for_gleaner(INCREMENTAL, "1");
    }
    workload
}

fn request_loops(setup: &Setup, clients: &Clients) -> Vec<Workload> {
    let mut workloads = Vec::new();
    let mut add = |program: &str, live_mb: u32, preparation: Option<Job>, job: Job| {
        let mut workload = Workload::new(&format!("{program}-{live_mb}MB"), preparation, against_libgc(setup, job));
        workload.set_for_gleaner(INCREMENTAL, "1");
        workload.request_loop = Some(RequestLoop { program: program.into(), live_mb });
        workloads.push(workload);
    };
    for live_mb in PAUSE_MB {
        let scale = f64::from(live_mb) / f64::from(CACHE_MB);
        let build = setup.make("bench", &["cache".into()]);
        add("c", live_mb, Some(build), built_program(setup, "cache", &scale.to_string()));
    }
    for client in &clients.requests {
        for live_mb in CLIENT_PAUSE_MB {
            let purpose = Purpose::Pauses(live_mb);
            add(&client.name, live_mb, client.preparation(setup, purpose), client.job(setup, purpose));
        }
    }
    workloads
}

/// What the bytecode interpreter runs: a name, a program of `examples/vm/programs`, and its arguments.
const VM_RUNS: [(&str, &str, &str); 5] = [
    ("trees-small", "trees", "1 1000"),
    ("trees-200mb", "trees", "200 1500"),
    ("orders-small", "orders", "2000 1000000"),
    ("orders-200mb", "orders", "480000 1500000"),
    ("words", "words", "3000"),
];

fn vm(setup: &Setup, name: &str, program: &str, arguments: &str) -> Workload {
    let program = format!("{program}.program");
    let mut targets = vec![program.clone()];
    let mut job = |heap: &str| {
        targets.push(format!("vm-{heap}"));
        built_program(setup, &format!("vm-{heap}"), &format!("{program} {arguments}"))
    };
    let mut sides = vec![Role::Baseline.side("plain", job("plain"))];
    for (label, heap) in [("gc.h", "conservative"), ("layouts", "layouts"), ("callbacks", "callbacks")] {
        sides.push(Role::Gleaner.side(label, job(heap).using(setup.prefix.join("lib/libgleaner.so.1"))));
    }
    Workload::new(name, Some(setup.make("bench", &targets)), sides)
}

fn libgc_client(setup: &Setup, client: &Client) -> Workload {
    let sides = against_libgc(setup, client.job(setup, Purpose::Bench));
    Workload::new(&client.name, client.preparation(setup, Purpose::Bench), sides)
}

fn malloc_client(setup: &Setup, client: &Client) -> Workload {
    let job = client.job(setup, Purpose::Bench);
    let [collect, leaks] =
        ["collect", "leaks"].map(|mode| Role::Gleaner.side(mode, setup.in_place_of_malloc(&job, mode)));
    let sides = vec![Role::Baseline.side("glibc", job), collect, leaks];
    Workload::new(&client.name, client.preparation(setup, Purpose::Bench), sides)
}
