# Builds Gleaner into build/$(ARCH), laid out as it is installed. `make help` lists the targets.

ARCH ?= $(patsubst i%86,i686,$(shell uname -m))
PREFIX ?= /usr/local
CARGO ?= cargo

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
BITS := $(if $(filter i686,$(ARCH)),32,64)
STAGE := build/$(ARCH)
PROGRAMS := build/programs/$(ARCH)
PACKAGE := gleaner-$(VERSION)-$(ARCH)-linux
DIST := dist

# Cargo for ARCH, and the folder under its target directory where it leaves the results.
CROSS := scripts/cargo-for $(ARCH)
RELEASE := $(ARCH)-unknown-linux-gnu/release

# The test and benchmark runners are always built for the host.
TOOLS := --manifest-path tools/Cargo.toml --locked
RUNNER := GLEANER_PREFIX='$(CURDIR)/$(STAGE)' GLEANER_ARCH=$(ARCH) GLEANER_MODES=$(MODES) $(CARGO)

CFLAGS ?= -O2 -g
COMPILE = $(CC) -m$(BITS) $(CFLAGS) -Wall -Wextra -Werror -pthread -I$(STAGE)/include/gleaner

SOAK_SECONDS ?= 60
# The soak makes the collector's calls of these fail.
SOAK_WRAPS := $(addprefix -Xlinker --wrap=,syscall mmap mremap madvise sigaltstack sysinfo pthread_create)

DISTROS ?= bullseye trixie sid

export CARGO

.PHONY: all libs cxx preload command manuals demo test test-unit test-c test-clients test-distros test-loom soak bench lint
.PHONY: install install-lib32 uninstall dist deb test-deb clean help

# Cargo already uses every core.
.NOTPARALLEL:

all: libs cxx preload command manuals ## Build everything. ARCH=i686 makes any target 32-bit.

libs: ## Build only the static and shared libraries, with their headers.
	$(CROSS) build --release --locked --target-dir target
	mkdir -p $(STAGE)/lib $(STAGE)/include
	install -C -m 644 target/$(RELEASE)/libgleaner.a $(STAGE)/lib/
	install -C target/$(RELEASE)/libgleaner.so $(STAGE)/lib/libgleaner.so.1
	packaging/stage-names $(STAGE)/lib $(BITS) $(VERSION)
	rm -rf $(STAGE)/include/gleaner
	cp -Rp include $(STAGE)/include/gleaner

cxx: libs
	packaging/cxx/build $(STAGE)/lib $(BITS)
	packaging/stage-names $(STAGE)/lib $(BITS) $(VERSION)

preload:
	$(CROSS) build --release --locked --target-dir target/malloc --features malloc
	install -C -D target/malloc/$(RELEASE)/libgleaner.so $(STAGE)/lib/libgleaner-malloc.so

command:
	$(CROSS) build --release $(TOOLS) --target-dir tools/target --package gleaner-cli
	install -C -D tools/target/$(RELEASE)/gleaner $(STAGE)/bin/gleaner

manuals: command
	rm -rf $(STAGE)/share/man
	$(STAGE)/bin/gleaner --write-manuals $(STAGE)/share
	$(CARGO) run --quiet $(TOOLS) --package gleaner-manual -- include $(STAGE)/share/man/man3

demo: all ## Build everything, then allocate gigabytes in a small heap.
	mkdir -p $(PROGRAMS)
	$(COMPILE) examples/demo.c $(STAGE)/lib/libgleaner.a -ldl -o $(PROGRAMS)/demo
	$(PROGRAMS)/demo

test: all test-unit ## Run the tests that need only Rust, gcc and make.
	$(RUNNER) test $(TOOLS) --workspace --no-fail-fast

test-unit: ## Run the library's Rust unit tests.
	$(CROSS) test --locked --lib --target-dir target

test-c: libs preload ## Run the C tests. ONLY=text picks cases, and MODES=a,b modes.
	$(RUNNER) test $(TOOLS) --workspace --test c -- $(ONLY)

test-clients: all ## Install programs from Debian, and run them on Gleaner. ONLY=text picks some.
	scripts/install-clients $(ARCH)
	$(RUNNER) test $(TOOLS) --workspace --test clients -- $(ONLY)

test-distros: libs cxx preload ## Run the C tests, Guile, w3m and Nix in other releases of Debian, as root. DISTROS=a picks some.
	GLEANER_MODES=$(MODES) ONLY=$(ONLY) scripts/test-distros $(ARCH) $(DISTROS)

test-loom: ## Model-check the lock-free parts.
	RUSTFLAGS='--cfg loom' $(CARGO) test --locked --lib --target-dir target/loom loom

soak: libs ## Stress many threads. SOAK_SECONDS=n, SOAK_SEED=n, SOAK_MODE=stopped|incremental|generational.
	mkdir -p $(PROGRAMS)
	$(COMPILE) -D_GNU_SOURCE c-tests/soak/program/*.c $(STAGE)/lib/libgleaner.a $(SOAK_WRAPS) -ldl -o $(PROGRAMS)/soak
	GC_VERIFY=1 $(PROGRAMS)/soak -t $(SOAK_SECONDS) $(SOAK_SEED:%=-s %) $(SOAK_MODE:%=-m %)

bench: all ## Measure against libgc. ONLY=text picks workloads; BENCH_FLAGS=--help tells more.
	scripts/install-clients $(ARCH)
	$(RUNNER) run $(TOOLS) --package gleaner-bench -- $(BENCH_FLAGS) $(ONLY)

lint: ## Run rustfmt, clippy, and the linters of the scripts and clients.
	$(CARGO) fmt --check
	$(CARGO) fmt --check --all --manifest-path tools/Cargo.toml
	$(CARGO) clippy --locked --all-targets -- -D warnings
	$(CARGO) clippy --locked --features malloc -- -D warnings
	$(CARGO) clippy $(TOOLS) --workspace --all-targets --test clients -- -D warnings
	grep -rlE '^#!.*\b(ba)?sh$$' .ci packaging scripts clients bench | xargs shellcheck
	crystal tool format --check clients
	pyflakes3 clients
	luacheck --quiet clients
	perlcritic --quiet clients
	rubocop --lint --format quiet --cache false clients
	find clients -name '*.php' | xargs -n 1 php -l

install: all ## Install under PREFIX, honouring DESTDIR.
	packaging/install $(STAGE) '$(DESTDIR)$(PREFIX)'

install-lib32: ## Add the i686 libraries to a 64-bit installation, as PREFIX/lib32.
	$(MAKE) ARCH=i686 libs cxx preload
	packaging/install build/i686/lib '$(DESTDIR)$(PREFIX)' lib32

uninstall: ## Undo install and install-lib32, given the same PREFIX and DESTDIR.
	packaging/uninstall '$(DESTDIR)$(PREFIX)'

dist: all ## Pack the installed tree as dist/*.tar.gz.
	rm -rf build/$(PACKAGE)
	packaging/copy-tree $(STAGE) build/$(PACKAGE)
	install -m 644 LICENSE build/$(PACKAGE)/
	mkdir -p $(DIST)
	tar -C build --owner=0 --group=0 --sort=name -czf $(DIST)/$(PACKAGE).tar.gz $(PACKAGE)
	rm -rf build/$(PACKAGE)
	@echo "$(DIST)/$(PACKAGE).tar.gz needs glibc $$(packaging/glibc-needed $(STAGE)) or later."

deb: all ## Pack it as Debian packages, in dist/*.deb.
	packaging/debian/build $(STAGE) $(ARCH) $(VERSION) '$(DIST)'

test-deb: deb ## Hold the Debian packages to Debian's policy.
	lintian --fail-on error '$(DIST)'/*_$(VERSION)_$(if $(filter i686,$(ARCH)),i386,amd64).deb

clean: ## Remove everything that was built.
	rm -rf build dist target tools/target

help:
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "%-14s %s\n", $$1, $$2 }' Makefile
