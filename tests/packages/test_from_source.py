"""The Python package, the crate and the command, built from an archive or from git, which serves the last commit."""

import shutil
import sys

import pytest

MANIFEST = """
[package]
name = "app"
edition = "2024"

{dependency}

[profile.library]
inherits = "release"
"""

PROGRAM = """
fn main() -> grand::Result<()> {
    let index = grand::Index::new(&grand::Options::new(1))?;
    for id in 0..300 {
        index.insert(&[id], &[id as f32])?;
        index.delete(&[id - 100])?;
    }
    print!("{:?}", index.search(&[0.0f32], 2)?.ids);
    Ok(())
}
"""


@pytest.fixture(scope="module")
def quickly(tmp_path_factory):
    """These builds share their dependencies, and skip the optimiser, which says nothing about packaging."""
    target = tmp_path_factory.mktemp("target")
    profile = {"OPT_LEVEL": 0, "LTO": "off", "CODEGEN_UNITS": 16}
    yield {"CARGO_TARGET_DIR": target} | {f"CARGO_PROFILE_LIBRARY_{key}": value for key, value in profile.items()}
    shutil.rmtree(target)


def test_the_sdist_builds_a_wheel_that_works(root, run, quickly, install_and_use, tmp_path):
    # With no flag, `build` makes the sdist, and then the wheel from the sdist alone.
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, root / "bindings/python", **quickly)
    (wheel,) = tmp_path.glob("grand_ann-*-py3-none-linux_*.whl")
    install_and_use(wheel)


def test_pip_installs_from_a_git_url(root, run, quickly, install_and_use):
    commit = run("git", "rev-parse", "HEAD", cwd=root).strip()
    install_and_use(f"git+{root.as_uri()}@{commit}#subdirectory=bindings/python", **quickly)


def test_cargo_takes_the_crate_from_git_without_the_tools(root, example, run, quickly, tmp_path):
    commit = run("git", "rev-parse", "HEAD", cwd=root).strip()
    (tmp_path / "src").mkdir()
    (tmp_path / "src/main.rs").write_text(PROGRAM)
    dependency = example("toml", "install.md").replace('"<repository>"', f'"{root.as_uri()}", rev = "{commit}"')
    (tmp_path / "Cargo.toml").write_text(MANIFEST.format(dependency=dependency))
    # The same versions of the dependencies, so that they are compiled once.
    shutil.copy(root / "Cargo.lock", tmp_path)
    assert run("cargo", "run", "--quiet", "--profile", "library", cwd=tmp_path, **quickly) == "[200, 201]"
    locked = (tmp_path / "Cargo.lock").read_text()
    assert "cbindgen" not in locked
    assert "clap" not in locked


def test_cargo_installs_the_command_from_git(root, run, quickly, tmp_path):
    commit = run("git", "rev-parse", "HEAD", cwd=root).strip()
    source = ["--git", root.as_uri(), "--rev", commit]
    run("cargo", "install", "--locked", *source, "--profile", "library", "--root", tmp_path, cwd=tmp_path, **quickly)
    assert [file.name for file in (tmp_path / "bin").iterdir()] == ["grand"]
    assert "report" in run(tmp_path / "bin/grand", "--help")
