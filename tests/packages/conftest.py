"""What a new user does, in directories outside the checkout, with the examples of the docs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


@pytest.fixture(scope="session")
def root():
    return Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def target(root):
    return root / os.environ.get("CARGO_TARGET_DIR", "target")


@pytest.fixture(scope="session")
def example(root):
    """The first code block of a language on a page."""

    def first_block(language, page):
        return re.findall(rf"^```{language}\n(.*?)^```", (root / "docs" / page).read_text(), re.M | re.S)[0]

    return first_block


@pytest.fixture(scope="session")
def run():
    """Runs a command that must succeed, and returns its output."""

    def output(*command, cwd=None, **variables):
        # The flags of the make that started the tests are not a new user's.
        foreign = ("MAKEFLAGS", "MFLAGS", "LD_LIBRARY_PATH")
        inherited = {name: value for name, value in os.environ.items() if name not in foreign}
        env = inherited | {name: str(value) for name, value in variables.items()}
        done = subprocess.run(command, cwd=cwd, env=env, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        assert done.returncode == 0, done.stdout
        return done.stdout

    return output


@pytest.fixture(scope="session")
def use_in_sqlite(example, run):
    """Runs the docs' example in the sqlite3 shell, with an extension that must find the library by itself."""

    def use(extension):
        output = run("sqlite3", ":memory:", f".load '{extension}'", example("sql", "sqlite.md"))
        assert output == example("text", "sqlite.md")

    return use


@pytest.fixture
def install_and_use(example, run, use_in_sqlite, tmp_path):
    """Installs with pip's defaults into a directory of its own, and runs the docs' example on that copy."""

    def install(requirement, **variables):
        site = tmp_path / "site"
        run(*PIP, "install", "--no-deps", "--no-compile", "--target", site, requirement, cwd=tmp_path, **variables)
        assert (site / "grand_ann/py.typed").exists()
        program = example("python", "python.md") + "print(grand_ann.__file__)"
        assert run(sys.executable, "-c", program, cwd=tmp_path, PYTHONPATH=site).startswith(str(site))
        use_in_sqlite(site / "grand_ann/grand_sqlite.so")

    return install
