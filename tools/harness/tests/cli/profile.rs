//! `gleaner profile`. pprof files are read by `go tool pprof`, and those tests are skipped without it.

use std::collections::HashMap;
use std::fs;
use std::os::unix::process::ExitStatusExt;

use gleaner_harness::is_installed;
use nix::sys::signal::Signal;
use regex::Regex;
use serde_json::Value;

use crate::fixture::{Fixture, finish};
use crate::server::{Server, line_with};

const MEGABYTE: f64 = 1048576.0;

#[derive(Clone, Copy, PartialEq, Debug)]
enum Link {
    Shared,
    Static,
    /// To a library with libgc's name, which the command replaces.
    Libgc,
}

fn collected(name: &str, link: Link) -> Fixture {
    let fixture = Fixture::new();
    let lib = fixture.prefix.lib().display().to_string();
    let libraries = match link {
        Link::Shared => format!("-L{lib} -Wl,-rpath,{lib} -lgleaner"),
        Link::Static => format!("{lib}/libgleaner.a -ldl"),
        Link::Libgc => {
            fixture.build_false_libgc();
            "./libgc.so.1 -Wl,-rpath,$ORIGIN -Wl,--unresolved-symbols=ignore-all,-z,now -fno-plt".into()
        }
    };
    fixture.build(name, &format!("-DCOLLECTED -I{} {libraries}", fixture.prefix.include().display()));
    fixture
}

fn has_pprof() -> bool {
    if !is_installed("go") {
        eprintln!("skipped: go is not installed");
    }
    is_installed("go")
}

/// What pprof says that each function itself has of a sample type.
fn flat(fixture: &Fixture, sample_type: &str, files: &str) -> HashMap<String, f64> {
    let unit = if sample_type.ends_with("space") { "-unit=B" } else { "" };
    let line = format!("tool pprof -top -nodefraction=0 {unit} -sample_index={sample_type} {files}");
    let ran = finish(&mut fixture.command("go", &line)).exits(0);
    let row = Regex::new(r"(?m)^ *(-?\d+)B? .*% +(\S.*)$").unwrap();
    row.captures_iter(&ran.stdout).map(|found| (found[2].to_owned(), found[1].parse().unwrap())).collect()
}

/// An estimate is off by more than six standard deviations less than once in a million runs.
#[track_caller]
fn assert_estimates(estimate: f64, bytes: f64) {
    let interval = MEGABYTE / 2.0;
    assert!((estimate - bytes).abs() < 6.0 * (bytes * interval).sqrt(), "{estimate} for {bytes}");
}

#[test]
fn the_top_sites_have_their_lines_and_what_holds_them() {
    let fixture = Fixture::with("server");
    let ran = fixture.run("profile --all --depth 1 --top 2 -- ./server").exits(0);
    let expected = format!(
        r"(?s)97.7 KiB in 100 blocks, all held by static data: cache in \S+/server\n +#0  remember at \S+/{}\n.*9.8 KiB in 100 blocks, all leaked\n +#0  parse_header at \S+/{}\n.*from 1 smaller site",
        line_with("the cache"),
        line_with("the leak"),
    );
    assert!(Regex::new(&expected).unwrap().is_match(&ran.stderr), "{ran:#?}");
}

#[test]
fn pprof_reads_every_sample_type_and_compares_two_profiles() {
    if !has_pprof() {
        return;
    }
    let fixture = Fixture::with("server");
    let mut server = Server::start(&fixture, "profile --all --output last.pb.gz -- ./server");
    fixture.run(&format!("profile --pid {} --output first.pb.gz", server.pid)).exits(0);
    server.serve_more();
    server.serve_more();
    server.finish().exits(0);
    let entry = if fixture.prefix.arch == "i686" { 8.0 } else { 16.0 };
    for (sample_type, parse_header, remember) in [
        ("inuse_space", 30_000.0, 300.0 * (1000.0 + entry)),
        ("inuse_objects", 300.0, 600.0),
        ("alloc_space", 30_000.0, 300.0 * (1000.0 + entry)),
        ("alloc_objects", 300.0, 600.0),
        ("leaked_space", 30_000.0, 0.0),
        ("leaked_objects", 300.0, 0.0),
    ] {
        let flat = flat(&fixture, sample_type, "last.pb.gz");
        assert_eq!(
            (flat["parse_header"], *flat.get("remember").unwrap_or(&0.0)),
            (parse_header, remember),
            "{sample_type}"
        );
    }
    assert_eq!(flat(&fixture, "inuse_objects", "-base first.pb.gz last.pb.gz")["remember"], 400.0);
    assert_eq!(flat(&fixture, "inuse_objects", "-tagfocus=root=cache last.pb.gz")["remember"], 600.0);
}

#[test]
fn samples_estimate_a_server_that_a_signal_ends() {
    if !has_pprof() {
        return;
    }
    for fixture in [Fixture::with("server"), collected("server", Link::Shared)] {
        let mut server = Server::start(&fixture, "profile --output heap -- ./server many thread");
        fixture.run(&format!("leaks --pid {}", server.pid)).exits(125).says("gleaner profile --pid");
        server.signal(Signal::SIGTERM);
        assert_eq!(server.wait().status.signal(), Some(Signal::SIGTERM as i32));
        assert_estimates(flat(&fixture, "inuse_space", "heap")["remember"], 50_000.0 * 1030.0);
    }
}

#[test]
fn a_collected_program_is_profiled_however_it_is_linked_and_has_no_leaks() {
    for link in [Link::Shared, Link::Static, Link::Libgc] {
        let fixture = collected("server", link);
        let server = Server::start(&fixture, "profile --all -- ./server");
        let report = fixture.run(&format!("profile --depth 1 --pid {}", server.pid)).exits(0).stdout;
        let expected = format!(
            r"100.0 KiB in 100 blocks, all held by static data: cache .*\n.*#0  remember .*{}",
            line_with("the cache")
        );
        assert!(Regex::new(&expected).unwrap().is_match(&report) && !report.contains("leaked"), "{link:?}: {report}");
    }
}

#[test]
fn every_way_to_allocate_is_counted_exactly_or_estimated_fairly() {
    if !has_pprof() {
        return;
    }
    let fixture = collected("allocators", Link::Shared);
    fixture.run("profile --all -o exact -- ./allocators few").exits(0);
    fixture.run("profile -o sampled -- ./allocators many").exits(0);
    let exact = flat(&fixture, "alloc_objects", "exact");
    let sampled = flat(&fixture, "alloc_space", "sampled");
    for site in ["odd", "even", "typed", "aligned", "freed", "listed"] {
        assert_eq!(exact[site], 1000.0, "{site}");
        assert_estimates(sampled[site], 100.0 * MEGABYTE);
    }
}

#[test]
fn a_dead_sample_is_not_taken_for_the_object_that_replaces_it() {
    if !has_pprof() {
        return;
    }
    let fixture = collected("allocators", Link::Shared);
    fixture.run("profile -o heap -- ./allocators reuse").exits(0);
    let live = flat(&fixture, "inuse_space", "heap");
    assert_estimates(live["keep"], 400_000.0 * 64.0);
    // A stale word may keep one.
    assert!(live.get("odd").is_none_or(|&bytes| bytes <= MEGABYTE), "{live:?}");
}

#[test]
fn an_object_that_grows_in_place_is_seen() {
    let ran = collected("allocators", Link::Shared).run("profile --depth 1 -- ./allocators grow").exits(0);
    assert!(
        Regex::new(r"(2\.9|[3-5]\.\d) MiB in 1 block, .*kept.*\n.*#0  grow").unwrap().is_match(&ran.stderr),
        "{ran:#?}"
    );
}

#[test]
fn why_alive_and_snapshots_show_recorded_stacks() {
    let stack = Regex::new(r"was allocated at:\n.* keep\+\d+ in .*\n.* main\+").unwrap();
    for link in [Link::Shared, Link::Static] {
        let fixture = collected("allocators", link);
        let ran = fixture.run("profile --all -- ./allocators explain").exits(0);
        assert!(stack.is_match(&ran.stdout), "{ran:#?}");

        let snapshot: Value = serde_json::from_slice(&fs::read(fixture.path("heap.heapsnapshot")).unwrap()).unwrap();
        let nodes = snapshot["nodes"].as_array().unwrap();
        let ids: Vec<_> = nodes.chunks(7).map(|node| &node[5]).filter(|&id| id != 0).collect();
        let mut call = &snapshot["trace_tree"];
        while !call[4].as_array().unwrap().is_empty() {
            call = &call[4];
        }
        let name = &snapshot["trace_function_infos"][call[1].as_u64().unwrap() as usize * 6 + 1];
        assert!(snapshot["strings"][name.as_u64().unwrap() as usize].as_str().unwrap().starts_with("keep+"));
        assert_eq!(ids, [&call[0]]);
    }
}

#[test]
fn names_stay_text_in_a_flame_graph() {
    let fixture = Fixture::with("server");
    let hostile = "</title><script>f()</script>;\x01&";
    let rename = ["--strip-debug", "--redefine-sym", &format!("remember={hostile}"), "server", "<b>server"];
    finish(fixture.command("objcopy", "").args(rename)).exits(0);
    for file in ["heap.svg", "heap.HTML"] {
        fixture.run(&format!("profile --all -o {file} -- './<b>server'")).exits(0);
        let text = fs::read_to_string(fixture.path(file)).unwrap();
        assert_eq!(text.starts_with("<!DOCTYPE html>"), file == "heap.HTML");
        for part in [
            r"&lt;script&gt;f()&lt;/script&gt;,\u{1}&amp;",
            "&lt;b&gt;server",
            "[leaked] (10,000 bytes",
            "[held by static data: cache",
        ] {
            assert!(text.contains(part), "no {part} in {file}");
        }
        assert!(!text.contains("<script>f()") && !text.contains("<b>") && !text.contains('\x01'));
    }
}

#[test]
fn a_program_that_gives_no_profile_is_an_error_and_leaves_the_old_file() {
    let fixture = Fixture::with("server");
    fs::write(fixture.path("heap"), "earlier").unwrap();
    fixture.run("profile --heap gc -o heap -- ./server").exits(125).says("never used the collector");
    assert_eq!(fs::read_to_string(fixture.path("heap")).unwrap(), "earlier");
}
