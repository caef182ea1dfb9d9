"""`make install`, `make dist` and `make demo`."""

import re
import shlex
import shutil

import numpy as np
import pytest


def files(tree):
    return {
        file.relative_to(tree): (file.is_symlink(), file.read_bytes()) for file in tree.rglob("*") if file.is_file()
    }


@pytest.fixture(scope="module")
def make(root, target, run):
    """Runs make on what is built. The command is the one that its own tests use, which saves an optimised build."""
    run("cargo", "test", "--locked", "--no-run", "--test", "cli", cwd=root)
    return lambda *words: run("make", "-o", "library", "-o", "cli", f"GRAND={target}/debug/grand", *words, cwd=root)


@pytest.fixture(scope="module")
def prefix(tmp_path_factory, make):
    """An installation that has since been moved, as a package manager's is."""
    place = tmp_path_factory.mktemp("installed")
    for _ in range(2):
        make("install", f"DESTDIR={place}", "PREFIX=/opt/a grand")
    return shutil.move(place / "opt/a grand", place / "moved")


def test_the_command_is_installed(prefix, run):
    assert "report" in run(prefix / "bin/grand", "--help")


def test_the_sqlite_extension_is_installed(prefix, use_in_sqlite):
    use_in_sqlite(prefix / "lib/grand_sqlite.so")


@pytest.mark.parametrize("goal", [[], ["install"], ["dist"]])
def test_the_command_is_built_before_it_is_installed(root, run, goal):
    assert re.search(r"cargo build.* --release --bin grand", run("make", "--dry-run", *goal, cwd=root))


def test_installing_without_cargo_says_what_to_build_first(make, tmp_path):
    with pytest.raises(AssertionError, match="run make first"):
        make("install", f"GRAND={tmp_path}/grand", f"DESTDIR={tmp_path}")
    assert list(tmp_path.iterdir()) == []


def test_the_archive_holds_what_is_installed(prefix, make, run, tmp_path):
    make("dist", f"DIST_DIR={tmp_path}")
    (archive,) = tmp_path.iterdir()
    run("tar", "-xf", archive, cwd=tmp_path)
    assert files(tmp_path / archive.name.removesuffix(".tar.gz")) == files(prefix)


@pytest.mark.parametrize("linkage", ["shared", "static"])
def test_pkg_config_builds_the_c_example(prefix, example, run, tmp_path, linkage):
    (tmp_path / "main.c").write_text(example("c", "c-api.md"))
    static = ["--static"] * (linkage == "static")
    flags = run("pkg-config", "--cflags", "--libs", *static, "grand", PKG_CONFIG_PATH=prefix / "lib/pkgconfig")
    flags = shlex.split(flags.replace("-lgrand", "-l:libgrand.a") if static else flags)
    run("cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "main.c", *flags, cwd=tmp_path)
    assert run("./a.out", cwd=tmp_path, LD_LIBRARY_PATH="" if static else prefix / "lib") == example("text", "c-api.md")


def test_cmake_builds_the_cpp_example_shared_and_static(prefix, example, run, tmp_path):
    (tmp_path / "main.cpp").write_text(example("cpp", "cpp.md"))
    project = example("cmake", "cpp.md")
    static = project[project.index("add_executable") :].replace("app", "app_static")
    (tmp_path / "CMakeLists.txt").write_text(project + static.replace("grand::grand)", "grand::grand_static)"))
    run("cmake", "-B", "build", f"-DCMAKE_PREFIX_PATH={prefix}", cwd=tmp_path)
    run("cmake", "--build", "build", "--parallel", cwd=tmp_path)
    for program in ("app", "app_static"):
        assert run(f"build/{program}", cwd=tmp_path) == example("text", "cpp.md")
        assert ("libgrand.so.1" in run("readelf", "-d", f"build/{program}", cwd=tmp_path)) == (program == "app")


def test_cmake_refuses_a_version_that_is_not_there_yet(prefix, run, tmp_path):
    lines = "cmake_minimum_required(VERSION 3.16)\nproject(app NONE)\nfind_package(grand 99 REQUIRED)\n"
    (tmp_path / "CMakeLists.txt").write_text(lines)
    with pytest.raises(AssertionError, match="not accepted"):
        run("cmake", "-B", "build", f"-DCMAKE_PREFIX_PATH={prefix}", cwd=tmp_path)


@pytest.mark.parametrize(("suffix", "dtype"), [("fbin", "float32"), ("u8bin", "uint8")])
def test_the_demo_reads_files_and_says_what_is_wrong_with_one(root, run, tmp_path, suffix, dtype):
    def write(name, count, width, kept=None):
        rows = np.random.default_rng(count).integers(0, 256, (count, width)).astype(dtype)
        path = tmp_path / f"{name}.{suffix}"
        path.write_bytes(np.array([count, width], "<u4").tobytes() + rows[:kept].tobytes())
        return path

    def demo(base, queries):
        return run("make", "-o", "library", "demo", f"BASE={base}", f"QUERIES={queries}", cwd=root)

    base, queries = write("the base", 1000, 6), write("queries", 50, 6)
    output = demo(base, queries)
    assert f"1000 given vectors of 6 {dtype} components" in output
    assert output.count("The graph is sound, and holds 500 vectors") == 2
    with pytest.raises(AssertionError, match="ends after 400 of its 1000 vectors"):
        demo(write("cut", 1000, 6, kept=400), queries)
    with pytest.raises(AssertionError, match="the queries are 7 x"):
        demo(base, write("wide", 50, 7))
