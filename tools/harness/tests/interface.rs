//! The headers, the libraries' exports and the table in `docs/libgc.md` agree with each other, and with libgc.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result, bail, ensure};
use gleaner_harness::{Prefix, output_of, repository};
use libtest_mimic::{Arguments, Completion, Trial};
use regex::Regex;

type Names = BTreeSet<String>;

/// Includes all of libgc's interface, from whichever headers the compiler finds.
const LIBGC_HEADERS: &str = "#define GC_THREADS
#include <gc/gc.h>
#include <gc/gc_disclaim.h>
#include <gc/gc_gcj.h>
#include <gc/gc_inline.h>
#include <gc/gc_mark.h>
#include <gc/gc_typed.h>
#include <gc/javaxfc.h>
";

/// Declares what libgc exports with no declaration.
const EXTRAS_HEADER: &str = "#include <gc_extras.h>\n";

/// What libgc has gained since 8.2.2, which is the release in Debian 12.
const RECENT: [&str; 6] = [
    "GC_get_sp_corrector",
    "GC_set_sp_corrector",
    "GC_get_pointer_mask",
    "GC_set_pointer_mask",
    "GC_get_pointer_shift",
    "GC_set_pointer_shift",
];

/// Numbers that a program compiles in, and that must therefore be libgc's.
const COMPILED_IN: &str = "GC_SUCCESS, GC_DUPLICATE, GC_NO_MEMORY, GC_NO_THREADS, GC_UNIMPLEMENTED, GC_NOT_FOUND,
    GC_PROTECTS_NONE, GC_PROTECTS_POINTER_HEAP, GC_PROTECTS_PTRFREE_HEAP, GC_PROTECTS_STATIC_DATA, GC_PROTECTS_STACK,
    GC_EVENT_START, GC_EVENT_MARK_START, GC_EVENT_MARK_END, GC_EVENT_RECLAIM_START, GC_EVENT_RECLAIM_END, GC_EVENT_END,
    GC_EVENT_PRE_STOP_WORLD, GC_EVENT_POST_STOP_WORLD, GC_EVENT_PRE_START_WORLD, GC_EVENT_POST_START_WORLD,
    GC_EVENT_THREAD_SUSPENDED, GC_EVENT_THREAD_UNSUSPENDED, GC_TOGGLE_REF_DROP, GC_TOGGLE_REF_STRONG,
    GC_TOGGLE_REF_WEAK,
    GC_DS_TAGS, GC_DS_LENGTH, GC_DS_BITMAP, GC_DS_PER_OBJECT, GC_INDIR_PER_OBJ_BIAS, GC_MAKE_PROC(9, 1234),
    GC_MAX_MARK_PROCS, GC_RESERVED_MARK_PROCS, GC_GCJ_RESERVED_MARK_PROC_INDEX, GC_TYPE_DESCR_LEN,
    offsetof(struct GC_finalizer_closure, cd), GC_I_PTRFREE, GC_I_NORMAL, GC_GRANULE_BYTES,
    GC_TINY_FREELISTS, GC_WORDS_TO_WHOLE_GRANULES(5), GC_TIME_UNLIMITED, GC_HIDE_POINTER(5), GC_BITMAP_SIZE(char[999]),
    sizeof(struct GC_stack_base), sizeof(struct GC_ms_entry), offsetof(struct GC_timeval_s, tv_nsec),
    sizeof(struct GC_prof_stats_s), offsetof(struct GC_prof_stats_s, gc_no),
    offsetof(struct GC_prof_stats_s, bytes_allocd_since_gc),
    offsetof(struct GC_prof_stats_s, expl_freed_bytes_since_gc)";

const CXX_HEADERS: [&str; 2] = ["gc_allocator.h", "gc_cpp.h"];

/// Whose headers a compilation sees.
#[derive(Clone, Copy, PartialEq)]
enum Headers {
    Gleaner,
    System,
}

/// The prefix under test, and a folder to compile in.
struct Workshop {
    prefix: Prefix,
    folder: tempfile::TempDir,
}

impl Workshop {
    /// Returns what the compiler prints.
    fn compile(&self, headers: Headers, source: &str, flags: &[&str]) -> Result<String> {
        fs::write(self.folder.path().join("source.c"), source)?;
        let mut gcc = self.prefix.compiler("gcc");
        if headers == Headers::Gleaner {
            gcc.arg("-I").arg(self.prefix.include());
        }
        output_of(gcc.current_dir(&self.folder).args(flags).arg("source.c"))
    }

    /// One line for each `GC_` function and variable that the source declares.
    fn declarations(&self, headers: Headers, source: &str) -> Result<Vec<String>> {
        self.compile(headers, source, &["-fsyntax-only", "-aux-info", "functions"])?;
        let functions = fs::read_to_string(self.folder.path().join("functions"))?;
        let preprocessed = self.compile(headers, source, &["-E", "-P"])?;
        let mut lines = matches(r"\*/ (extern .*\bGC_\w+ \(.*)", &functions);
        lines.extend(matches(r"(?m)^(extern [^;]*\bGC_\w+(;|\)\(.*;))$", &preprocessed));
        Ok(lines)
    }

    fn declared(&self, headers: Headers, source: &str) -> Result<Names> {
        let name = Regex::new(r"\b(GC_\w+)( \([^*]|;|\)\()")?;
        let name_in = |line: &String| Ok(name.captures(line).with_context(|| format!("no name in {line}"))?[1].into());
        self.declarations(headers, source)?.iter().map(name_in).collect()
    }

    fn whole_interface(&self) -> Result<Names> {
        self.declared(Headers::Gleaner, &format!("{LIBGC_HEADERS}{EXTRAS_HEADER}#include <gleaner.h>\n"))
    }

    /// The system's libgc, if it is of the series that Gleaner follows. Other series have other symbols.
    fn libgc(&self) -> Option<PathBuf> {
        let version = "#include <gc/gc.h>\nGC_VERSION_MAJOR GC_VERSION_MINOR";
        let version_in = |headers| Some(self.compile(headers, version, &["-E", "-P"]).ok()?.lines().last()?.to_owned());
        let library = output_of(self.prefix.compiler("gcc").arg("-print-file-name=libgc.so.1")).ok()?;
        let library = PathBuf::from(library.trim());
        (library.is_absolute() && version_in(Headers::System)? == version_in(Headers::Gleaner)?).then_some(library)
    }
}

/// The first group of each match.
fn matches(pattern: &str, text: &str) -> Vec<String> {
    Regex::new(pattern).expect("a valid pattern").captures_iter(text).map(|found| found[1].to_owned()).collect()
}

fn exports(library: &Path) -> Result<Names> {
    let listing = output_of(Command::new("nm").args(["--dynamic", "--defined-only", "--portability"]).arg(library))?;
    Ok(Names::from_iter(matches(r"(?m)^(\w+)", &listing)))
}

fn prefixed(names: Names) -> Names {
    names.into_iter().filter(|name| name.starts_with("GC_")).collect()
}

fn ensure_same((left_title, left): (&str, &Names), (right_title, right): (&str, &Names)) -> Result<()> {
    ensure!(!left.is_empty(), "found nothing in {left_title}");
    ensure!(left == right, "only in {left_title}: {:?}\nonly in {right_title}: {:?}", left - right, right - left);
    Ok(())
}

/// The symbols of `docs/libgc.md`.
#[derive(Default)]
struct Table {
    present: Names,
    absent: Names,
}

impl Table {
    fn read() -> Result<Self> {
        let page = fs::read_to_string(repository().join("docs/libgc.md"))?;
        let (_, section) = page.split_once("## Every symbol").context("the page has no table of symbols")?;
        let mut table = Self::default();
        for row in Regex::new(r"(?m)\| ([^|]+) \| (`GC_[^|]+) \|$")?.captures_iter(section) {
            for name in matches(r"`(\w+)`", &row[2]) {
                ensure!(!table.present.contains(&name) && !table.absent.contains(&name), "{name} is listed twice");
                match &row[1] {
                    "works" | "accepted, no effect" => table.present.insert(name),
                    "absent" => table.absent.insert(name),
                    status => bail!("{name} has the unknown status \"{status}\""),
                };
            }
        }
        Ok(table)
    }
}

fn the_shared_library_exports_exactly_what_the_headers_declare(shop: &Workshop) -> Result<()> {
    let declared = shop.whole_interface()?;
    for library in ["libgleaner.so", "gleaner/libgc.so.1"] {
        ensure_same(("the headers", &declared), (library, &exports(&shop.prefix.lib().join(library))?))?;
    }
    Ok(())
}

fn the_preload_library_exports_the_interface_and_malloc(shop: &Workshop) -> Result<()> {
    let exported = exports(&shop.prefix.lib().join("libgleaner-malloc.so"))?;
    ensure!(exported.contains("malloc"), "it does not export malloc");
    ensure_same(("the headers", &shop.whole_interface()?), ("the preload library", &prefixed(exported)))
}

fn the_table_gives_as_present_exactly_what_the_libgc_headers_declare(shop: &Workshop) -> Result<()> {
    let mut declared = shop.declared(Headers::Gleaner, &format!("{LIBGC_HEADERS}{EXTRAS_HEADER}"))?;
    ensure!(declared.remove("GC_collect"), "gc.h lacks its one addition");
    ensure_same(("the headers", &declared), ("the table", &Table::read()?.present))
}

fn each_header_compiles_alone_as_strict_c99(shop: &Workshop) -> Result<()> {
    for folder in ["", "gc"] {
        for entry in fs::read_dir(shop.prefix.include().join(folder))? {
            let header = Path::new(folder).join(entry?.file_name());
            if header.extension().is_some() && !CXX_HEADERS.iter().any(|name| header.ends_with(name)) {
                let source = format!("#include <{}>\nint program;\n", header.display());
                shop.compile(Headers::Gleaner, &source, &["-fsyntax-only", "-std=c99", "-pedantic", "-DGC_THREADS"])?;
            }
        }
    }
    Ok(())
}

fn the_mark_stack_entry_can_be_left_for_the_program_to_define(shop: &Workshop) -> Result<()> {
    let source = "#include <gc/gc_mark.h>\nstruct GC_ms_entry { void *start; GC_word descriptor; };\n";
    ensure!(shop.compile(Headers::Gleaner, source, &["-fsyntax-only"]).is_err());
    shop.compile(Headers::Gleaner, source, &["-fsyntax-only", "-DNOT_GCBUILD"]).map(drop)
}

fn the_macros_of_recent_releases_are_defined(shop: &Workshop) -> Result<()> {
    let source = "#define GC_THREADS
        #include <gc/gc.h>
        #ifdef GC_HAVE_PTHREAD_EXIT
        GC_word caller(void) { return GC_RETURN_ADDR; }
        #endif
        GC_word (*use)(void) = caller;";
    shop.compile(Headers::Gleaner, source, &["-fsyntax-only"]).map(drop)
}

/// The C++ tests run under one standard. This compiles a use of each part under the others, and with each option.
fn the_cxx_headers_compile_from_cxx11_to_cxx23(shop: &Workshop) -> Result<Completion> {
    if shop.compile(Headers::System, "#include <new>\n", &["-fsyntax-only", "-xc++"]).is_err() {
        return Ok(Completion::ignored_with("there is no C++ compiler"));
    }
    let source = "#include <gc/gc_allocator.h>
        #include <gc/gc_cpp.h>
        #include <list>
        struct node : GC_NS_QUALIFY(gc_cleanup) { std::list<node *, gc_allocator<node *>> next; };
        GC_CONSTEXPR bool same() { return traceable_allocator<int>() == traceable_allocator<void>(); }
        #if __cplusplus >= 202002L
        static_assert(same());
        #endif
        void use(node *n) { n->next.push_back(new node); delete n; new (GC_NS_QUALIFY(NoGC)) int[2]; }";
    for (standard, option) in [
        ("-std=c++11", "-DGC_NAMESPACE"),
        ("-std=c++14", "-fno-exceptions"),
        ("-std=c++17", "-DGC_NO_FINALIZATION"),
        ("-std=c++20", "-DGC_ATOMIC_UNCOLLECTABLE"),
        ("-std=c++23", "-DGC_NAME_CONFLICT"),
    ] {
        shop.compile(Headers::Gleaner, source, &["-fsyntax-only", "-pedantic", "-xc++", standard, option])?;
    }
    Ok(Completion::Completed)
}

/// Otherwise a profile or a backtrace may show `GC_malloc` under the name of an alias.
fn no_two_exported_functions_share_an_address(shop: &Workshop) -> Result<()> {
    let listing = output_of(Command::new("nm").arg("--dynamic").arg(shop.prefix.lib().join("libgleaner.so")))?;
    let addresses = matches(r"(?m)^(\w+) T ", &listing);
    ensure!(addresses.len() > 200 && Names::from_iter(addresses.clone()).len() == addresses.len(), "{listing}");
    Ok(())
}

/// See `src/panics.rs`. It takes link-time optimisation, so a quick build that goes without is excused.
fn the_library_has_no_backtrace_printer(shop: &Workshop) -> Result<Completion> {
    if std::env::var_os("CARGO_PROFILE_RELEASE_LTO").is_some() {
        return Ok(Completion::ignored_with("CARGO_PROFILE_RELEASE_LTO is set"));
    }
    let listing = output_of(Command::new("nm").arg("--demangle").arg(shop.prefix.lib().join("libgleaner.so")))?;
    ensure!(listing.contains("panic_with_hook"), "the library has no names of private functions");
    ensure!(!listing.contains("backtrace_rs::symbolize"), "it is there");
    Ok(Completion::Completed)
}

fn the_table_lists_exactly_the_symbols_of_libgc(shop: &Workshop, libgc: &Path) -> Result<()> {
    let mut symbols = &prefixed(exports(libgc)?) | &shop.declared(Headers::System, LIBGC_HEADERS)?;
    symbols.extend(RECENT.map(String::from));
    let Table { present, absent } = Table::read()?;
    ensure_same(("libgc", &symbols), ("the table", &(&present | &absent)))
}

/// The compiler rejects a second declaration whose type differs.
fn each_declaration_has_the_type_that_libgc_gives_it(shop: &Workshop, _: &Path) -> Result<()> {
    let mut ours = shop.declarations(Headers::Gleaner, LIBGC_HEADERS)?;
    let theirs = shop.declared(Headers::System, LIBGC_HEADERS)?;
    ours.retain(|line| RECENT.iter().all(|&name| theirs.contains(name) || !line.contains(name)));
    let ours = ours.join("\n");
    shop.compile(Headers::System, &format!("{LIBGC_HEADERS}{ours}\n"), &["-fsyntax-only"]).map(drop)
}

fn constants_and_layouts_are_those_of_libgc(shop: &Workshop, _: &Path) -> Result<()> {
    let source = format!("{LIBGC_HEADERS}GC_word numbers[] = {{{COMPILED_IN}}};\n");
    let assembly = |headers| shop.compile(headers, &source, &["-S", "-o", "-"]);
    let numbers = |headers| assembly(headers).map(|text| matches(r"\.(?:long|quad)\s+(-?\d+)", &text));
    let (ours, theirs) = (numbers(Headers::Gleaner)?, numbers(Headers::System)?);
    ensure!(!ours.is_empty() && ours == theirs, "{COMPILED_IN}\nGleaner: {ours:?}\nlibgc:   {theirs:?}");
    Ok(())
}

fn trial(name: &str, body: impl FnOnce(&Workshop) -> Result<Completion> + Send + 'static) -> Trial {
    Trial::ignorable_test(name, || {
        let run = || body(&Workshop { prefix: Prefix::from_env()?, folder: tempfile::tempdir()? });
        run().map_err(|error| format!("{error:#}").into())
    })
}

macro_rules! alone {
    ($check:ident) => {
        trial(stringify!($check), |shop| $check(shop).map(|()| Completion::Completed))
    };
}

macro_rules! beside_libgc {
    ($check:ident) => {
        trial(stringify!($check), |shop| match shop.libgc() {
            Some(libgc) => $check(shop, &libgc).map(|()| Completion::Completed),
            None => Ok(Completion::ignored_with("libgc 8.2 and its headers are not installed")),
        })
    };
}

fn main() -> ExitCode {
    let trials = vec![
        alone!(the_shared_library_exports_exactly_what_the_headers_declare),
        alone!(the_preload_library_exports_the_interface_and_malloc),
        alone!(the_table_gives_as_present_exactly_what_the_libgc_headers_declare),
        alone!(each_header_compiles_alone_as_strict_c99),
        alone!(the_mark_stack_entry_can_be_left_for_the_program_to_define),
        alone!(the_macros_of_recent_releases_are_defined),
        alone!(no_two_exported_functions_share_an_address),
        trial("the_cxx_headers_compile_from_cxx11_to_cxx23", the_cxx_headers_compile_from_cxx11_to_cxx23),
        trial("the_library_has_no_backtrace_printer", the_library_has_no_backtrace_printer),
        beside_libgc!(the_table_lists_exactly_the_symbols_of_libgc),
        beside_libgc!(each_declaration_has_the_type_that_libgc_gives_it),
        beside_libgc!(constants_and_layouts_are_those_of_libgc),
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}
