//! `gleaner leaks`, on a program whose leaks are known.

use std::fs;

use gleaner_harness::is_installed;
use regex::Regex;
use serde_json::{Value, json};

use crate::fixture::{Fixture, finish, source};

const LEAKS_FOUND: i32 = 23;

/// The arguments of `leaky`, and the bytes and blocks that they lose directly and indirectly.
const KNOWN: [(&str, [u64; 4]); 8] = [
    ("clean", [0, 0, 0, 0]),
    ("large", [100_000, 1, 0, 0]),
    ("loop", [330, 10, 0, 0]),
    ("list", [40, 1, 160, 4]),
    ("cycle", [40, 1, 80, 2]),
    ("thread", [55, 1, 0, 0]),
    ("family", [1321, 5, 0, 0]),
    ("large loop list cycle thread family clean", [101_786, 19, 240, 6]),
];

fn report(fixture: &Fixture, line: &str) -> Value {
    let ran = fixture.run(&format!("leaks --json --output - {line}"));
    serde_json::from_str(&ran.stdout).unwrap_or_else(|error| panic!("{error}: {ran:#?}"))
}

fn totals(report: &Value) -> [u64; 4] {
    ["/direct/bytes", "/direct/blocks", "/indirect/bytes", "/indirect/blocks"]
        .map(|field| report.pointer(field).and_then(Value::as_u64).unwrap())
}

/// The functions of the largest leak's stack, as far as `main`.
fn stack(report: &Value) -> Vec<&str> {
    let frames = report["leaks"][0]["frames"].as_array().unwrap();
    let names: Vec<_> = frames.iter().map(|frame| frame["function"].as_str().unwrap_or("??")).collect();
    names.split_inclusive(|&name| name == "main").next().unwrap().to_vec()
}

fn line_of_the_large_leak() -> usize {
    let text = fs::read_to_string(source("leaky")).unwrap();
    1 + text.lines().position(|line| line.contains("the large leak")).unwrap()
}

#[test]
fn the_totals_are_the_known_ones_at_any_optimisation() {
    let fixture = Fixture::new();
    for flags in ["-O2", "-O0", "-no-pie"] {
        fixture.build("leaky", flags);
        for (acts, expected) in KNOWN {
            assert_eq!(totals(&report(&fixture, &format!("-- ./leaky {acts}"))), expected, "{flags} {acts}");
        }
    }
}

/// Valgrind gets a 64-bit build, since for a 32-bit one it needs that libc's debug symbols.
#[test]
fn the_totals_are_valgrinds() {
    if !is_installed("valgrind") {
        return eprintln!("skipped: valgrind is not installed");
    }
    let fixture = Fixture::with("leaky");
    fixture.build("leaky", "-m64 -o leaky64");
    let lost = Regex::new(r"(?:definitely|indirectly) lost: (\d+) bytes in (\d+) blocks").unwrap();
    for acts in ["clean", "list cycle", "large loop list cycle thread family mangled clean"] {
        let summary = finish(&mut fixture.command("valgrind", &format!("./leaky64 {acts}"))).exits(0).stderr;
        let summary = summary.replace(',', "");
        let figures = lost.captures_iter(&summary).flat_map(|found| found.extract::<2>().1);
        let expected: Vec<u64> = figures.map(|figure| figure.parse().unwrap()).collect();
        assert_eq!(expected, totals(&report(&fixture, &format!("-- ./leaky {acts}"))), "{acts}");
    }
}

#[test]
fn leaks_are_grouped_by_stack_with_direct_ones_and_the_largest_first() {
    let report = report(&Fixture::with("leaky"), "-- ./leaky list loop large");
    let row = |leak: &Value| json!([leak["kind"], leak["bytes"], leak["blocks"], leak["frames"][0]["function"]]);
    assert_eq!(
        report["leaks"].as_array().unwrap().iter().map(row).collect::<Vec<_>>(),
        [
            json!(["direct", 100_000, 1, "leak_large"]),
            json!(["direct", 330, 10, "leak_in_a_loop"]),
            json!(["direct", 40, 1, "new_node"]),
            json!(["indirect", 160, 4, "new_node"]),
        ]
    );
}

#[test]
fn the_text_report_names_function_file_and_line() {
    let ran = Fixture::with("leaky").run("leaks -- ./leaky large list").exits(LEAKS_FOUND);
    assert_eq!(ran.stdout, "");
    ran.says("Direct leak of 100000 bytes in 1 block")
        .says(&format!("#0  leak_large at {}:{}\n", source("leaky").display(), line_of_the_large_leak()))
        .says("Indirect leak of 160 bytes in 4 blocks")
        .says("gleaner: leaked 100040 bytes in 2 blocks directly and 160 bytes in 4 blocks indirectly\n");
}

#[test]
fn stacks_need_no_frame_pointers() {
    assert_eq!(stack(&report(&Fixture::with("leaky"), "-- ./leaky list")), ["new_node", "leak_list", "main"]);
}

#[test]
fn names_are_demangled_with_or_without_debug_information() {
    let fixture = Fixture::new();
    for flags in ["-g", "-g0"] {
        fixture.build("leaky", flags);
        assert_eq!(stack(&report(&fixture, "-- ./leaky short")), ["f", "main"]);
        let report = report(&fixture, "-- ./leaky mangled");
        assert_eq!(stack(&report), ["shop::Cart::add(int)", "main"]);
        assert_eq!(report["leaks"][0]["frames"][0]["line"].is_null(), flags == "-g0");
    }
}

#[test]
fn a_stripped_program_shows_offsets_until_its_debug_file_is_linked() {
    let fixture = Fixture::with("leaky");
    let objcopy = |line| finish(&mut fixture.command("objcopy", line)).exits(0);
    objcopy("--only-keep-debug leaky leaky.debug");
    objcopy("--strip-all leaky");
    fixture.run("leaks -- ./leaky large").exits(LEAKS_FOUND).says("#0  ?? in ").says("/leaky+0x");
    objcopy("--add-gnu-debuglink=leaky.debug leaky");
    assert_eq!(report(&fixture, "-- ./leaky large")["leaks"][0]["frames"][0]["line"], line_of_the_large_leak());
}

#[test]
fn a_path_may_hold_quotes_and_any_letter() {
    let fixture = Fixture::with("leaky");
    fs::rename(fixture.path("leaky"), fixture.path("fuite \"é\\")).unwrap();
    assert_eq!(stack(&report(&fixture, "-- './fuite \"é\\' large")), ["leak_large", "main"]);
}

#[test]
fn a_clean_program_gets_no_report_and_keeps_its_status() {
    let fixture = Fixture::with("leaky");
    assert_eq!(fixture.run("leaks -- ./leaky clean").exits(0).stderr, "");
    assert_eq!(fixture.run("leaks -- ./leaky clean fail").exits(9).stderr, "");
    let report = report(&fixture, "-- ./leaky clean");
    assert_eq!((&report["checked"], &report["leaks"]), (&json!(true), &json!([])));
}

#[test]
fn leaks_outrank_the_programs_own_status() {
    Fixture::with("leaky").run("leaks -- ./leaky large fail").exits(LEAKS_FOUND);
}

#[test]
fn a_childs_leaks_are_reported() {
    Fixture::with("leaky").run("leaks -- ./leaky fork large").exits(LEAKS_FOUND).says("leak_large");
}

#[test]
fn a_program_that_skips_the_check_is_not_passed_off_as_clean() {
    let fixture = Fixture::with("leaky");
    fixture.run("leaks -- ./leaky large quit").exits(4).says("no leak check took place");
    assert_eq!(report(&fixture, "-- ./leaky large quit")["checked"], false);
}

#[test]
fn a_pattern_suppresses_by_function_file_or_module() {
    let fixture = Fixture::with("leaky");
    for (patterns, suppressed) in [
        ("large", 100_000),
        ("'^leak_*_loop$'", 330),
        ("large --suppress loop", 100_330),
        ("main", 100_330),
        ("'leaky.c$'", 100_330),
        ("'/leaky$'", 100_330),
        ("'^large'", 0),
    ] {
        let report = report(&fixture, &format!("--suppress {patterns} -- ./leaky large loop"));
        assert_eq!(report["suppressed"]["bytes"], suppressed, "{patterns}");
        assert_eq!(report["direct"]["bytes"], 100_330 - suppressed, "{patterns}");
    }
    assert_eq!(fixture.run("leaks --suppress leak_list -- ./leaky list").exits(0).stderr, "");
}

#[test]
fn the_report_can_be_kept_apart_from_the_programs_output() {
    let fixture = Fixture::with("leaky");
    assert_eq!(fixture.run("leaks --output report -- ./leaky large").exits(LEAKS_FOUND).stderr, "");
    assert!(fs::read_to_string(fixture.path("report")).unwrap().contains("leak_large"));

    fixture.build("mirror", "");
    let ran = fixture.run("leaks --json --output - -- ./mirror printed").exits(0).says("[printed]");
    assert!(serde_json::from_str::<Value>(&ran.stdout).is_ok(), "{ran:#?}");
}

#[test]
fn the_text_has_the_largest_leaks_and_a_count_of_the_rest_and_json_has_all() {
    let fixture = Fixture::with("leaky");
    let line = "--top 1 --depth 1 -- ./leaky large loop list";
    let ran = fixture.run(&format!("leaks {line}")).says("leak_large").says("Indirect leak of 160 bytes");
    let ran = ran.says("And 2 smaller direct leaks, of 370 bytes in 11 blocks").says("leaked 100370 bytes");
    assert!(!ran.stderr.contains("leak_in_a_loop") && !ran.stderr.contains("#1"), "{ran:#?}");
    let report = report(&fixture, line);
    assert_eq!((report["leaks"].as_array().unwrap().len(), stack(&report)), (4, vec!["leak_large", "main"]));
    fixture.run("leaks --top 0 --depth 0 -- ./leaky large loop").says("leak_in_a_loop").says("_start");
}

#[test]
fn a_leak_sanitizer_file_suppresses_however_it_was_saved() {
    let fixture = Fixture::with("leaky");
    let text = "# known\n\nleak:^leak_large$\n  leak: *_loop  # ours\n";
    let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    for bytes in [text.into(), windows.into(), utf16, [b"# caf\xe9\n", text.as_bytes()].concat()] {
        fs::write(fixture.path("known"), bytes).unwrap();
        let report = report(&fixture, "--suppressions known -- ./leaky large loop short");
        assert_eq!((&report["suppressed"]["bytes"], &report["direct"]["bytes"]), (&json!(100_330), &json!(5)));
    }
}

#[test]
fn a_bad_suppression_file_is_refused_with_its_line() {
    let fixture = Fixture::with("leaky");
    for (text, complaint) in
        [("leak:a\nrace:b", "known:2: expected leak:PATTERN"), ("leak:", "known:1: an empty pattern")]
    {
        fs::write(fixture.path("known"), text).unwrap();
        fixture.run("leaks --suppressions known -- ./leaky").exits(125).says(complaint);
    }
    fixture.run("leaks --suppressions absent -- ./leaky").exits(125).says("cannot read absent");
}

#[test]
fn what_only_suppressed_leaks_point_to_is_suppressed() {
    let fixture = Fixture::with("leaky");
    fixture.run("leaks --suppress '^leak_owner$' -- ./leaky owner").exits(0);
    fixture.run("leaks --suppress '^new_node$' -- ./leaky owner").exits(LEAKS_FOUND);
}
