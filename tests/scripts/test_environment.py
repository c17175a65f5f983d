"""Run environment.sh in a copy of the clone, with real virtual environments and a stub for pip."""

import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the set-up scripts are for POSIX")

ROOT = Path(__file__).parents[2]
PINNED = re.search(r"^torch==(.*)$", (ROOT / "constraints.txt").read_text(), re.M)[1]

# It stands in for the user's interpreter, and skips the seconds that installing pip takes.
PYTHON = """#!/bin/sh
if [ "$2" = venv ]; then exec {real} -m venv --without-pip "$3"; fi
exec {real} "$@"
"""
PIP = """
import os, sys, sysconfig
from pathlib import Path
with open("pip.log", "a") as log:
    print(*sys.argv[3:], file=log)
name, _, version = sys.argv[-1].partition("==")
if version.endswith("+cpu") and "CPU_WHEEL" not in os.environ:
    sys.exit("No matching distribution")
if name == "torch":
    folder = Path(sysconfig.get_path("purelib"), f"torch-{version}.dist-info")
    folder.mkdir()
    (folder / "METADATA").write_text(f"Name: torch\\nVersion: {version}\\n")
"""


class Machine:
    """A clone, and a user whose own virtual environment is empty."""

    def __init__(self, folder):
        self.clone, self.tools, self.user = folder / "a clone", folder / "tools", folder / "user"
        shutil.copytree(ROOT / "scripts", self.clone / "scripts")
        for name in ("setup.cfg", "constraints.txt"):
            shutil.copy(ROOT / name, self.clone)
        (self.clone / "torch_ellipsoids").mkdir()
        (self.clone / "torch_ellipsoids/__init__.py").touch()
        venv.create(self.user, symlinks=True)
        self.tools.mkdir()
        self.tool("python3", PYTHON.format(real=f"'{self.user}/bin/python'"))
        self.tool("uname", "#!/bin/sh\necho Linux")
        self.tool("pip.py", PIP)

    def tool(self, name, text):
        (self.tools / name).write_text(text)
        (self.tools / name).chmod(0o755)

    def give_torch(self, version):
        (site,) = self.user.glob("lib/*/site-packages")
        (site / "torch.py").write_text(f"__version__ = {version!r}")
        (site / f"torch-{version}.dist-info").mkdir()
        (site / f"torch-{version}.dist-info/METADATA").write_text(f"Version: {version}\n")

    def install(self, then="true", **variables):
        script = f"set -euo pipefail; source scripts/environment.sh; install .; {then}"
        path = {"PATH": f"{self.tools}:{os.environ['PATH']}", "PYTHONPATH": str(self.tools)}
        return subprocess.run(
            ["bash", "-c", script],
            cwd=self.clone,
            env=path | variables,
            capture_output=True,
            text=True,
        )

    def pip_calls(self):
        return (self.clone / "pip.log").read_text().splitlines()

    def constrained_torch(self):
        return re.findall(r"^torch==(.*)", (self.clone / ".venv/constraints.txt").read_text(), re.M)


PACKAGE = "--constraint .venv/constraints.txt --editable ."


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_an_old_or_missing_python_is_named_before_anything_is_made(machine):
    older = "import sys; sys.version_info = (3, 9, 2); exec(sys.argv[1])"
    machine.tool(
        "old",
        f'#!/bin/sh\n[ "$1" = -c ] && exec "{sys.executable}" -c "{older}" "$2"\necho Python 3.9.2',
    )
    for python, cause in (("old", "but old is Python 3.9.2"), ("absent", "There is no absent")):
        done = machine.install(PYTHON=python)
        assert done.returncode == 1 and cause in done.stderr and "Set PYTHON" in done.stderr
        assert not (machine.clone / ".venv").exists()


def test_the_users_own_torch_is_used_and_not_replaced_by_the_pinned_one(machine):
    machine.give_torch("2.99.1+cu130")
    done = machine.install("python -c 'import torch; print(torch.__version__)'")
    assert done.stdout == "2.99.1+cu130\n" and machine.pip_calls() == [PACKAGE]
    assert machine.constrained_torch() == ["2.99.1+cu130"]


@pytest.mark.parametrize("version", ["2.9.1", "3.0.0"])
def test_a_torch_out_of_range_is_left_alone(machine, version):
    machine.give_torch(version)
    assert f"has torch {version}, but" in machine.install(CPU_WHEEL="1").stderr
    assert machine.constrained_torch() == [f"{PINNED}+cpu"]


def test_a_cpu_build_that_pip_knows_is_installed_unasked_and_only_once(machine):
    assert [machine.install(CPU_WHEEL="1").returncode for _ in range(2)] == [0, 0]
    assert machine.pip_calls() == [f"torch=={PINNED}+cpu", PACKAGE]


def test_plain_linux_stops_short_of_cuda_and_the_advice_works(machine):
    done = machine.install()
    assert done.returncode == 1 and "TORCH_INDEX_URL=" in done.stderr
    assert machine.pip_calls() == [f"torch=={PINNED}+cpu"]
    assert machine.install(TORCH_INDEX_URL="file:///wheels").returncode == 0
    assert machine.pip_calls()[1:] == [f"--index-url file:///wheels torch=={PINNED}", PACKAGE]


def test_the_package_is_compiled_even_where_python_writes_no_bytecode(machine):
    machine.give_torch(PINNED)
    assert machine.install(PYTHONDONTWRITEBYTECODE="1").returncode == 0
    assert list(machine.clone.glob("torch_ellipsoids/__pycache__/__init__.*.pyc"))


def test_macos_takes_the_default_build(machine):
    machine.tool("uname", "#!/bin/sh\necho Darwin")
    assert machine.install().returncode == 0
    assert machine.pip_calls() == [f"torch=={PINNED}", PACKAGE]
