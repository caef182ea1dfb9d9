"""libgrand.a in a program that holds other Rust code, as Milvus does."""

import re
from pathlib import Path

import pytest

SYSTEM = ["-lpthread", "-ldl", "-lm", "-lrt"]

# It panics on a thread of its own, so it needs its own standard library and unwinding tables to be whole.
NEIGHBOUR = """
#[unsafe(no_mangle)]
pub extern "C" fn NAME() -> bool {
    std::panic::set_hook(Box::new(|_| ()));
    std::thread::spawn(|| std::panic::catch_unwind(|| panic!("caught")).is_err()).join().unwrap()
}
"""

CALLER = """
#include <stdbool.h>
#include <stdlib.h>
bool NAME(void);
__attribute__((destructor)) static void call(void) { if (!NAME()) abort(); }
"""


@pytest.fixture(scope="module")
def archive(root):
    return root / "build/stage/lib/libgrand.a"


@pytest.fixture(scope="module")
def rust_library(run, tmp_path_factory):
    """A static library with one function, and a C file that calls it as the program ends."""

    def build(name, *flags):
        folder = tmp_path_factory.mktemp(name)
        (folder / "other.rs").write_text(NEIGHBOUR.replace("NAME", name))
        (folder / "caller.c").write_text(CALLER.replace("NAME", name))
        run("rustc", "--edition=2024", "--crate-type=staticlib", *flags, "other.rs", cwd=folder)
        return folder / "caller.c", folder / "libother.a"

    return build


@pytest.fixture(scope="module")
def neighbour(rust_library):
    return rust_library("neighbour", "-Clto=fat", "-Copt-level=1")


@pytest.fixture
def link_and_run(example, run, tmp_path, root):
    def link(*inputs):
        (tmp_path / "main.c").write_text(example("c", "c-api.md"))
        run("cc", f"-I{root}/include", "main.c", *inputs, *SYSTEM, cwd=tmp_path)
        assert run("./a.out", cwd=tmp_path) == example("text", "c-api.md")

    return link


def test_it_defines_what_the_shared_library_exports_and_nothing_else(archive, run):
    def defined(*arguments):
        return set(re.findall(r"^\w+ \w (\S+)$", run("nm", "--defined-only", *arguments), re.M))

    names = defined("--extern-only", archive)
    assert names == defined("--dynamic", archive.with_suffix(".so"))
    assert "grand_index_create" in names


@pytest.mark.parametrize("linker", ["bfd", "gold", "lld"])
@pytest.mark.parametrize("order", [1, -1], ids=["first", "last"])
def test_it_links_beside_a_rust_library_built_with_lto(archive, neighbour, link_and_run, run, linker, order):
    caller, other = neighbour
    rusts_lld = Path(run("rustc", "--print", "target-libdir").strip()).with_name("bin") / "gcc-ld"
    link_and_run(f"-B{rusts_lld}", f"-fuse-ld={linker}", caller, *[archive, other][::order])


def test_cargos_own_archive_clashes_with_that_library(target, neighbour, link_and_run):
    with pytest.raises(AssertionError, match="multiple definition"):
        link_and_run(*neighbour, target / "library/libgrand.a")


def test_it_goes_into_a_hosts_shared_library(archive, neighbour, link_and_run, run, tmp_path):
    whole = ["-Wl,--whole-archive", archive, "-Wl,--no-whole-archive"]
    run("cc", "-shared", "-fPIC", "-Wl,-z,defs", *whole, *neighbour, *SYSTEM, "-o", tmp_path / "libhost.so")
    link_and_run(tmp_path / "libhost.so")


def test_sealed_code_still_catches_its_panics(archive, neighbour, rust_library, link_and_run, root, run, tmp_path):
    # No call of the C API panics, so another library is sealed in the same way.
    caller, library = rust_library("grand_panics")
    run(root / "packaging/seal.sh", library, tmp_path / "sealed.a")
    link_and_run(*neighbour, caller, tmp_path / "sealed.a", archive)
