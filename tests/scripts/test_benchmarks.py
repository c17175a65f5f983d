"""Every section in its quick form, with no real data and no peer."""

import sys
from unittest.mock import create_autospec

import benchmark
import numpy as np
import pytest
from benchmarks import processes
from benchmarks.harness import DATA_VARIABLE

import torch_ellipsoids as te
from torch_ellipsoids.cli import main


def in_this_process(*arguments):
    """A command of the package is run here, since a new interpreter takes seconds to start."""
    if arguments[0] == "-m" and "--help" not in arguments:
        assert main([str(word) for word in arguments[2:]]) == 0
    return 1.0, 1.0


@pytest.fixture
def quick(monkeypatch, capsys):
    """Runs a section, and returns what it printed and the rows of its first table."""
    monkeypatch.delenv(DATA_VARIABLE, raising=False)
    monkeypatch.setattr(processes, "run_python", in_this_process)
    monkeypatch.setattr(te, "ensemble", create_autospec(te.ensemble))

    def run(*arguments):
        benchmark.main([*arguments, "--quick"])
        text = capsys.readouterr().out
        return text, [line[2:-2].split(" | ") for line in text.splitlines() if line[:2] == "| "]

    return run


# These have a test of their own below.
CHECKED = {"usual", "recovery", "scaling", "refinement", "densest"}


@pytest.mark.parametrize("section", sorted(benchmark.SECTIONS.keys() - CHECKED))
def test_a_section_prints_a_table_with_a_control(quick, section):
    text, rows = quick(section)
    assert len(rows) > 2 and {len(row) for row in rows} == {len(rows[0])}
    assert "control" in text and "nan" not in text


def test_the_densest_fibres_beat_their_control(quick):
    [(name, reached, control)] = quick("densest")[1][2:]
    assert (name, reached) == ("aspect 10", "25") and 3 < float(control) < 20


def test_matching_beats_its_control_and_absent_data_is_named(quick):
    text, (_, _, matched, control) = quick("usual")
    assert float(matched[2]) < float(control[2]) / 2
    assert DATA_VARIABLE in text and DATA_VARIABLE in quick("refinement")[0]


def test_recovery_is_exact_and_its_control_is_not(quick):
    for _, recovered, _, control, *_ in quick("recovery")[1][2:]:
        assert recovered == "1 of 1" and float(control) > 0.1


def test_scaling_draws_its_plot(quick, tmp_path):
    _, rows = quick("scaling", "--plot", str(tmp_path / "plot.png"))
    assert all(float(row[3]) < float(row[4]) for row in rows[2:]) and len(rows) == 4
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no `resource`")
def test_a_commands_memory_is_its_own_and_not_its_parents():
    peaks = [processes.run_python("-c", f"b'x' * {size}")[1] for size in (0, 10**8)]
    assert processes.peak_gigabytes() > 0.2
    np.testing.assert_allclose(peaks, [0.01, 0.11], atol=0.015)
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        processes.run_python("-c", "1 / 0")
