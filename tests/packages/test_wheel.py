"""`make wheel`."""

import platform
import re
import sys
import zipfile

import pytest

GLIBC = (2, 28)
TAG = "manylinux_{}_{}_{}".format(*GLIBC, platform.machine())


@pytest.fixture(scope="module")
def wheel(root, run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run("make", "wheel", f"DIST_DIR={folder}", cwd=root)
    (wheel,) = folder.glob(f"grand_ann-*-py3-none-{TAG}.whl")
    return wheel


@pytest.fixture(scope="module")
def library(wheel):
    with zipfile.ZipFile(wheel) as files:
        return files.extract("grand_ann/libgrand.so", wheel.parent)


@pytest.fixture(scope="module")
def symbols(run):
    def of(library, kind):
        return set(run("nm", "--dynamic", "--format=just-symbols", f"--{kind}-only", library).split())

    return of


def test_auditwheel_agrees_with_its_tag(wheel, run):
    report = run(sys.executable, "-m", "auditwheel", "show", wheel)
    (found,) = re.findall(
        r'consistent with the following platform tag: "manylinux_(\d+)_(\d+)_', " ".join(report.split())
    )
    assert tuple(map(int, found)) <= GLIBC


def test_it_installs_and_runs_the_example(wheel, install_and_use):
    install_and_use(wheel)


def test_it_exports_what_the_installed_library_does(library, symbols, root):
    assert symbols(library, "defined") == symbols(root / "build/stage/lib/libgrand.so", "defined")


def test_it_uses_the_systems_memory_routines_and_unwinder(library, symbols):
    # zig has its own, which are slower and unknown to the rest of the process.
    imported = {name.partition("@")[0] for name in symbols(library, "undefined")}
    assert imported >= {"memcpy", "memmove", "memset", "_Unwind_RaiseException"}


def test_it_is_never_unloaded(library, run):
    assert "NODELETE" in run("readelf", "--dynamic", library)


def test_the_static_library_links_for_the_same_glibc(root, run, symbols, tmp_path):
    target = "{}-linux-gnu.{}.{}".format(platform.machine(), *GLIBC)
    zig = [sys.executable, "-m", "ziglang", "cc", "-O2", "-target", target, "-shared", "-Wl,-z,defs"]
    archive = ["-Wl,--whole-archive", root / "build/stage/lib/libgrand.a", "-Wl,--no-whole-archive"]
    run(*zig, *archive, run("cc", "-print-file-name=libgcc_s.so.1").strip(), "-o", tmp_path / "libhost.so")
    assert "grand_index_create" in symbols(tmp_path / "libhost.so", "defined")
