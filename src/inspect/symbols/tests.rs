use super::*;
use std::cell::Cell;
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::AtomicU64;
use std::{env, fs};

static PRIVATE_TABLE: [AtomicU64; 8] = [const { AtomicU64::new(0) }; 8];

#[track_caller]
fn assert_names(location: Option<Location>, name: &str, offset: usize) {
    let symbol = location.unwrap().symbol.unwrap();
    let found = str::from_utf8(symbol.name).unwrap();
    assert!(found.contains(name), "{found}");
    assert_eq!(symbol.offset, offset);
}

#[test]
fn names_private_variables_and_functions() {
    let mut symbols = Symbols::default();
    for index in [3, 0, 7] {
        let address = PRIVATE_TABLE[index].as_ptr().addr();
        assert_names(symbols.describe(address), "PRIVATE_TABLE", index * 8);
    }
    let function = (assert_names as *const ()).addr();
    assert_names(symbols.describe(function + 1), "assert_names", 1);
}

#[test]
fn names_a_function_of_a_stripped_library() {
    let function = (libc::qsort as *const ()).addr();
    assert_names(Symbols::default().describe(function + 2), "qsort", 2);
}

#[test]
fn names_a_thread_local() {
    thread_local!(static PER_THREAD: Cell<[u8; 64]> = const { Cell::new([0; 64]) });
    let address = PER_THREAD.with(|it| it.as_ptr().addr()) + 9;
    let mut symbols = Symbols::default();
    assert_names(symbols.describe_thread_local(crate::os::arch::thread_pointer(), address), "PER_THREAD", 9);
    assert!(symbols.describe(address).is_none());
}

#[test]
fn gives_the_path_of_the_program_and_the_offset_from_its_bias() {
    let address = PRIVATE_TABLE.as_ptr().addr();
    let program = env::current_exe().unwrap();
    let offset = address - Module::containing(address).unwrap().bias();
    let expected = (program.as_os_str().as_bytes(), offset);
    let mut symbols = Symbols::default();
    let location = symbols.describe(address).unwrap();
    assert_eq!((location.module, location.offset), expected);
}

#[test]
fn the_stack_is_in_no_module() {
    let local = 0;
    let address = (&raw const local).addr();
    assert!(Symbols::default().describe(address).is_none());
    assert!(Symbols::default().describe_thread_local(crate::os::arch::thread_pointer(), address).is_none());
}

#[test]
fn a_file_with_another_build_id_is_refused() {
    let module = Module::containing(PRIVATE_TABLE.as_ptr().addr()).unwrap();
    let mut file = fs::read(env::current_exe().unwrap()).unwrap();
    assert!(Elf(&file).is_file_of(module));
    let mut headers = module.headers().iter();
    let note = headers.find(|it| it.p_type == libc::PT_NOTE).unwrap();
    file[(note.p_offset + note.p_filesz - 1) as usize] ^= 1;
    assert!(!Elf(&file).is_file_of(module));
}

#[test]
fn a_damaged_file_is_never_read_out_of_bounds() {
    let address = PRIVATE_TABLE.as_ptr().addr();
    let offset = address - Module::containing(address).unwrap().bias();
    let has_symbol = |file: &[u8]| {
        let extent = Elf(file).extent_at(Space::Image, offset);
        extent.and_then(|it| Elf(file).symbol(it, offset)).is_some()
    };
    let mut file = fs::read(env::current_exe().unwrap()).unwrap();
    assert!(has_symbol(&file));
    for length in [0, 10, 100, file.len() / 2] {
        assert!(!has_symbol(&file[..length]));
    }
    // The file's header is at its start, and those of the symbol and string tables at its end.
    let mut fatal = 0;
    for index in (0..64).chain(file.len() - 256..file.len()) {
        file[index] ^= 0xff;
        fatal += usize::from(!has_symbol(&file));
        file[index] ^= 0xff;
    }
    assert!(fatal > 0);
}
