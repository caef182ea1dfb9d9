"""What can be checked without Knowhere: which releases the build takes, and how the manual starts Milvus."""

import os
import subprocess
from pathlib import Path

import pytest

PLUGIN = Path(__file__).parents[1]
MANUAL = PLUGIN.parents[2] / "docs/milvus.md"


@pytest.fixture
def headers(tmp_path):
    (tmp_path / "knowhere/index").mkdir(parents=True)
    (tmp_path / "knowhere/config.h").touch()
    (tmp_path / "knowhere/index/index_node.h").write_text("use_knowhere_build_pool\nOpContext\n")
    return tmp_path


def configure(headers, version=""):
    settings = [f"-DKNOWHERE_INCLUDE_DIR={headers}", f"-DKNOWHERE_VERSION={version}"]
    done = subprocess.run(
        ["cmake", *settings, "-P", PLUGIN / "release.cmake"], capture_output=True, text=True, check=False
    )
    return done.returncode == 0, " ".join((done.stdout + done.stderr).split())


def tag(folder, name, tracked):
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for arguments in (["init"], ["add", tracked], ["commit", "-m", "Add a file"], ["tag", name]):
        subprocess.run(git + arguments, check=True, capture_output=True)


@pytest.mark.parametrize("version", ["2.5.8", "2.5.14", "2.6.0", "v2.6.18", "3.0.8"])
def test_a_supported_release_is_taken(headers, version):
    assert configure(headers, version) == (True, f"-- Knowhere {version.lstrip('v')}: knowhere_2_5.cpp")


@pytest.mark.parametrize("version", ["1.3.20", "2.3.14", "2.5.7", "2.6.19", "2.7.0", "3.0.7", "3.0.9", "3.1.0"])
def test_another_release_is_refused_by_name(headers, version):
    taken, said = configure(headers, version)
    assert not taken
    assert f"Knowhere {version} is not supported; use 2.2.2 to" in said


def test_a_checkout_tells_its_release(headers):
    tag(headers, "v3.1.0", "knowhere")
    assert "Knowhere 3.1.0 is not supported" in configure(headers)[1]


def test_the_tag_of_a_project_that_holds_a_copy_is_not_taken_for_knowhere(headers):
    (headers / "README").touch()
    tag(headers, "v2.6.5", "README")
    taken, said = configure(headers)
    assert not taken
    assert "set KNOWHERE_VERSION" in said


def test_headers_from_before_the_context_need_no_version(headers):
    (headers / "knowhere/index/index_node.h").write_text("use_knowhere_build_pool\n")
    assert configure(headers)[1].endswith("knowhere_2_5.cpp")
    (headers / "knowhere/factory.h").touch()
    assert configure(headers)[1].endswith("knowhere_2_2.cpp")


@pytest.mark.parametrize("allocator", ["", "/milvus/lib/libjemalloc.so"])
def test_the_manual_preloads_the_plugin_after_what_milvus_preloads(tmp_path, allocator):
    [line] = [line for line in MANUAL.read_text().splitlines() if line.endswith("milvus run standalone")]
    script = f'milvus() {{ echo "$LD_PRELOAD"; }}; LD_PRELOAD={allocator}; {line}'
    printed = subprocess.check_output(["bash", "-c", script], cwd=tmp_path, text=True, env={"PATH": os.defpath})
    assert printed.strip().split(":") == [*filter(None, [allocator]), f"{tmp_path}/build/knowhere/libgrand_knowhere.so"]
