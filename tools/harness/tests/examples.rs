//! The interpreter examples print what docs/interpreters.md says, however hard the collector is pressed.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;
use std::time::Duration;

use gleaner_harness::{Finished, Prefix, output_of, repository, run_within, shell_line};

type Settings<'a> = &'a [(&'a str, &'a str)];

/// For programs that allocate too much to be collected at every allocation, the stress is sparser.
fn modes(stress: &str) -> [Vec<(&str, &str)>; 4] {
    [
        vec![],
        vec![("GC_STRESS", stress)],
        vec![("GC_VERIFY", "1")],
        vec![("GC_ENABLE_INCREMENTAL", "1"), ("GC_VERIFY", "1"), ("GC_PAUSE_TIME_TARGET", "0")],
    ]
}

fn build(name: &str, arguments: &[&str]) -> PathBuf {
    let prefix = Prefix::from_env().unwrap();
    let output = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(format!("example-{name}-{}", prefix.arch));
    let mut compiler = prefix.compiler("gcc");
    compiler.current_dir(repository().join("examples")).args(["-O2", "-I"]).arg(prefix.include()).args(arguments);
    compiler.arg("-L").arg(prefix.lib()).arg(format!("-Wl,-rpath,{}", prefix.lib().display()));
    output_of(compiler.arg("-o").arg(&output)).unwrap();
    output
}

static STACK_VM: LazyLock<PathBuf> = LazyLock::new(|| build("stack_vm", &["stack_vm.c", "-lgleaner"]));

/// The bytecode interpreter on the plain heap, then on each of Gleaner's.
static VMS: LazyLock<[PathBuf; 4]> = LazyLock::new(|| {
    let shared = ["main", "tokens", "compile", "run", "objects", "strings"];
    let objects = shared.map(|part| build(&format!("vm-{part}.o"), &["-c", &format!("vm/{part}.c")]));
    ["plain", "conservative", "callbacks", "layouts"].map(|heap| {
        let source = format!("vm/heap_{heap}.c");
        let mut arguments: Vec<_> = objects.iter().map(|object| object.to_str().unwrap()).collect();
        arguments.extend([&source, "-lgleaner", "-lm"]);
        build(&format!("vm-{heap}"), &arguments)
    })
});

static LISP: LazyLock<PathBuf> = LazyLock::new(|| {
    let parts = ["lisp/eval.c", "lisp/primitives.c", "lisp/symbols.c", "lisp/syntax.c", "lisp/values.c"];
    build("lisp", &[&["lisp.c"], &parts[..], &["-lgleaner"]].concat())
});

fn run(command: &mut Command, settings: Settings) -> Finished {
    run_within(command.envs(settings.iter().copied()), Duration::from_secs(120)).unwrap()
}

#[track_caller]
fn check(command: &mut Command, settings: Settings, expected: &str) {
    let Finished { status, stdout, stderr } = run(command, settings);
    let succeeded = status.is_some_and(|status| status.success());
    assert_eq!((succeeded, &*stdout, &*stderr), (true, expected, ""), "{}: {status:?}", shell_line(command));
}

/// What the docs show after the command that ends so.
fn documented_output(ending: &str) -> String {
    let page = fs::read_to_string(repository().join("docs/interpreters.md")).unwrap();
    let (_, rest) = page.split_once(&format!("{ending}\n")).expect("the docs show this command");
    rest.split_once("```").expect("the block ends").0.to_owned()
}

#[test]
fn the_stack_vm_prints_exact_counts() {
    for settings in modes("1") {
        check(&mut Command::new(&*STACK_VM), &settings, &documented_output("$ ./stack_vm"));
    }
}

#[track_caller]
fn check_vm(arguments: &[&str], stress: &str, expected: &str) {
    let command = |vm: &PathBuf| {
        let mut command = Command::new(vm);
        command.current_dir(repository().join("examples/vm/programs")).args(arguments);
        command
    };
    let [plain, on_gleaner @ ..] = &*VMS;
    check(&mut command(plain), &[], expected);
    let generational = vec![("GC_GENERATIONAL", "1"), ("GC_STRESS", stress), ("GC_VERIFY", "1")];
    for settings in modes(stress).iter().chain([&generational]) {
        for vm in on_gleaner {
            check(&mut command(vm), settings, expected);
        }
    }
}

#[test]
fn the_bytecode_vm_runs_every_form_on_every_heap() {
    check_vm(&["tour.vm"], "1", &documented_output("programs/tour.vm"));
}

#[test]
fn the_bytecode_vms_workloads_end_alike_on_every_heap() {
    check_vm(&["trees.vm", "1", "5"], "49999", "kept 16383 latest 32767\n");
    check_vm(&["orders.vm", "600", "7200"], "9973", "orders 600 total 2117610\n");
    check_vm(&["words.vm", "20"], "499", "6020 words; the first table still finds 3\n");
}

#[test]
fn the_bytecode_vm_says_what_is_wrong_with_a_program() {
    let folder = PathBuf::from(env!("CARGO_TARGET_TMPDIR"));
    for (source, message) in [
        ("\n(print x)", "wrong.vm:2: unknown variable, at x"),
        ("(print 1", "wrong.vm:1: expected an expression, at the end"),
        ("(let x 1) (fn () (set x 2))", "wrong.vm:1: a captured variable cannot be set, at x"),
        ("(get (array 1) 1)", "index 1 is out of range"),
        ("((fn (x) x))", "expected 1 arguments, not 0"),
        ("(def f (fn () (f))) (f)", "stack overflow"),
    ] {
        fs::write(folder.join("wrong.vm"), source).unwrap();
        let Finished { status, stderr, .. } = run(Command::new(&VMS[3]).current_dir(&folder).arg("wrong.vm"), &[]);
        assert_eq!((status.and_then(|status| status.code()), stderr), (Some(1), format!("vm: {message}\n")));
    }
}

#[test]
fn the_counted_values_die_promptly_and_their_cycles_are_collected() {
    let counted = build("counted", &["counted.c", "-lgleaner"]);
    for settings in modes("1") {
        check(&mut Command::new(&counted), &settings, &documented_output("$ ./counted"));
    }
}

/// The Lisp, with its prelude, in a heap that the longer programs fill many times over.
fn lisp(program: &str) -> Command {
    let mut command = Command::new(&*LISP);
    command.current_dir(repository().join("examples/lisp/programs")).args(["prelude.lisp", program]);
    command.env("GC_MAXIMUM_HEAP_SIZE", "8M");
    command
}

#[track_caller]
fn check_lisp(program: &str, stress: &str, expected: &str) {
    for settings in modes(stress) {
        check(&mut lisp(program), &settings, expected);
    }
}

#[test]
fn the_lisp_differentiates() {
    check_lisp("derivative.lisp", "1", "(+ (* 3 (+ x x)) a)\n160\n");
}

#[test]
fn the_lisp_sieves_primes_with_closures() {
    check_lisp("primes.lisp", "499", "(2 3 5 7 11 13 17 19 23 29)\nthe 100th prime is 541\n");
}

#[test]
fn the_lisp_solves_the_queens_puzzle() {
    let counts = [(4, 2), (5, 10), (6, 4), (7, 40), (8, 92)];
    check_lisp("queens.lisp", "4999", &counts.map(|(n, count)| format!("{n} queens: {count} solutions\n")).concat());
}

#[test]
fn the_lisp_forgets_dead_symbols() {
    check_lisp("symbols.lisp", "19997", &documented_output("programs/symbols.lisp"));
}

#[test]
fn the_lisp_runs_out_of_its_bounded_heap_if_nothing_is_collected() {
    let Finished { status, stderr, .. } = run(&mut lisp("symbols.lisp"), &[("GC_DONT_GC", "1")]);
    assert_eq!((status.and_then(|status| status.code()), &*stderr), (Some(1), "lisp: out of memory\n"));
}
