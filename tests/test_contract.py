"""What released programs and files rely on. Entries may be added here, and never removed."""

import ast
import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import torch_ellipsoids as te
from torch_ellipsoids.cli.parser import build_parser

FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = json.loads((FIXTURES / "interface.json").read_text())


@pytest.mark.parametrize("name", RELEASED["python"])
def test_a_public_name_keeps_its_arguments_in_their_order(name):
    found = te
    for part in name.split("."):
        found = getattr(found, part)
    if released := RELEASED["python"][name]:
        parameters = inspect.signature(found).parameters
        positional = [
            key for key in released if parameters[key].kind != inspect.Parameter.KEYWORD_ONLY
        ]
        assert list(parameters)[: len(positional)] == positional
        added = (p for key, p in parameters.items() if key not in released)
        assert all(p.default is not p.empty or "VAR" in p.kind.name for p in added)


def test_every_public_name_is_under_contract():
    assert set(te.__all__) <= set(RELEASED["python"])


def test_a_command_keeps_its_flags_and_each_is_under_contract():
    (commands,) = (action.choices for action in build_parser()._actions if action.choices)
    for name, command in commands.items():
        flags = {flag for action in command._actions for flag in action.option_strings}
        assert flags == set(RELEASED["commands"][name]), name


def test_a_structure_of_version_1_loads():
    cell = te.load(FIXTURES / "structure_v1.json").ellipsoids
    assert (cell.unit, cell.box.tolist(), cell.semi_axes[0].tolist()) == (
        "um",
        [10, 12, 8],
        [3, 2, 1],
    )
    assert cell.rotations[0, :, 0].tolist() == [0, 1, 0]


def test_targets_of_version_1_load_whole():
    periodic, scanned = (
        te.load(FIXTURES / f"target_v1_{kind}.npz") for kind in ("periodic", "scan")
    )
    assert te.reconstruct(periodic).exact and periodic.unit == "um"
    np.testing.assert_allclose(periodic.functionals.w000, [8 * np.pi, 4.5 * np.pi])
    assert scanned.s2.step.tolist() == [0.5] * 3 and scanned.voxel_size == 0.5 and scanned.notes
    assert scanned.s2.values[10, 12, 8] == pytest.approx(0.04375 * (1 - 0.04375))


def test_imports_run_one_way():
    order = [
        "arrays",
        "errors",
        "extras",
        "kernel_files",
        "messages",
        "progress",
        *te._PARTS,
        "demo",
        "cli",
    ]
    root = Path(te.__file__).parent
    for path in (path for path in root.rglob("*.py") if path.parent != root or path.stem in order):
        parts = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                assert order.index(node.module.split(".")[0]) < order.index(parts[0]), path


def test_one_name_means_one_thing():
    """Only the names by which formats and commands are looked up may stand in several modules."""
    repeated = {"FORMAT", "VERSION", "SUFFIXES", "FORMATS", "recognizes", "suffixes"}
    root, homes = Path(te.__file__).parent, {}
    for path in (path for path in root.rglob("*.py") if path.name != "commands.py"):
        for node in ast.parse(path.read_text()).body:
            names = [getattr(node, "name", "_")]
            for target in node.targets if isinstance(node, ast.Assign) else ():
                names += [getattr(part, "id", "_") for part in getattr(target, "elts", [target])]
            for name in (name for name in names if name[0] != "_" and name not in repeated):
                homes.setdefault(name, set()).add(str(path.relative_to(root)))
    twins = [f"{name}: {sorted(paths)}" for name, paths in homes.items() if len(paths) > 1]
    assert not twins, "\n".join(twins)
