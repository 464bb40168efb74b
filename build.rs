//! Compiles the C parts and names the shared library.

fn main() {
    println!("cargo::rerun-if-changed=src/os/shim.c");
    println!("cargo::rerun-if-changed=src/api/libgc/printf.c");
    cc::Build::new()
        .file("src/os/shim.c")
        .file("src/api/libgc/printf.c")
        .flag("-fexceptions")
        .opt_level(2)
        .warnings_into_errors(true)
        .compile("gleaner_shim");

    let soname = match std::env::var_os("CARGO_FEATURE_MALLOC") {
        Some(_) => "libgleaner-malloc.so",
        None => "libgleaner.so.1",
    };
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,{soname}");
    if std::env::var_os("CARGO_FEATURE_MALLOC").is_some() {
        // Its handlers of `fork` have to be registered before any other library's.
        println!("cargo::rustc-cdylib-link-arg=-Wl,-z,initfirst");
    }
    // Signal handlers, thread destructors and marker threads outlive a dlclose.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
}
