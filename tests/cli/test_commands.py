import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import reference
import tifffile
import trimesh

import torch_ellipsoids as te
from torch_ellipsoids.cli import main
from torch_ellipsoids.cli.parser import build_parser
from torch_ellipsoids.io.results import result_writers


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = reference.packed_cell(80, 0.12)
    te.export(source, "source.json")
    tifffile.imwrite("scan.tif", np.where(reference.image(source, 64), 30, 200).astype(np.uint8).T)
    return tmp_path


def run(line):
    try:
        return main(line.split())
    except SystemExit as stop:
        return stop.code


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_from_a_scan_to_a_cell_and_its_mesh(folder, capsys):
    flags = "--threshold 100 --dark --voxel-size 2.5 --unit um"
    assert run(f"reconstruct scan.tif {flags} --box 110 --seed 3 -o out") == 0
    summary = json.loads((folder / "out/summary.json").read_text())
    cell = te.load("out/structure.json").ellipsoids
    assert (summary["count"], summary["seed"], cell.unit) == (len(cell), 3, "um")
    assert summary["s2_error"] < 0.08 and summary["seconds"] > 0
    assert summary["settings"]["box"] == [110] * 3
    assert summary["gap"] == pytest.approx(reference.gaps_below(cell, 2 * summary["gap"])[0])
    mesh = trimesh.load_mesh("out/inclusions.stl")
    assert mesh.is_watertight
    assert mesh.volume == pytest.approx(summary["volume_fraction"] * 110**3, rel=5e-3)
    capsys.readouterr()
    assert run(f"compare out/structure.json scan.tif {flags}") == 0
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(
        summary["s2_error"], rel=0.02
    )


def test_a_saved_target_gives_the_same_cell_as_its_scan(folder):
    assert run("characterize scan.tif -o target.npz") == 0
    for source, output in (("scan.tif", "a"), ("target.npz", "b")):
        assert run(f"reconstruct {source} --scale 0.7 --restarts 0 -o {output}") == 0
    assert contents(folder / "a")["structure.json"] == contents(folder / "b")["structure.json"]


def test_export_voxelises(folder):
    assert run("export source.json -o image.npy --resolution 64") == 0
    assert np.array_equal(np.load("image.npy"), tifffile.imread("scan.tif").T == 30)


def test_the_demo_reduces_its_scan(folder):
    assert run("demo -o shown") == 0
    assert json.loads((folder / "shown/summary.json").read_text())["s2_error"] < 0.08


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("missing.tif", 2, "no such file"),
        ("cut.tif", 2, "cannot read cut.tif"),
        ("nan.json", 2, "not finite"),
        ("scan.tif --threshold 5 --dark", 2, "no particles"),
        ("source.json --box 0.1", 2, "too large"),
        ("source.json --volume-fraction 0.95", 2, "cannot be reached"),
        ("source.json --box one", 2, "--box"),
        ("source.json --threshold 3", 2, "does not apply"),
        ("out/structure.json", 2, "replace the input"),
        ("source.json --count 30 --volume-fraction 0.74 --min-gap 0 --restarts 0", 1, "jam"),
    ],
)
def test_a_failure_is_one_message_and_leaves_earlier_output(
    folder, capsys, arguments, status, message
):
    (folder / "cut.tif").write_bytes((folder / "scan.tif").read_bytes()[:100_000])
    (folder / "nan.json").write_text(
        (folder / "source.json")
        .read_text()
        .replace('"center": [0.', '"center": [NaN, 0, 0], "x": [0.')
    )
    assert run("reconstruct source.json --count 4 --restarts 0 -o out") == 0
    before, _ = contents(folder / "out"), capsys.readouterr()
    assert run(f"reconstruct {arguments} -o out") == status
    said = capsys.readouterr()
    assert not said.out and said.err.count("\n") == 1 and message in said.err
    assert contents(folder / "out") == before


def test_help_loads_no_heavy_library():
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "torch_ellipsoids",
        "reconstruct",
        "--help",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--min-gap" in done.stdout and "argparse" in imported
    assert not imported & {"torch", "numpy", "numba"}


def test_json_is_all_that_scripts_see_and_quiet_is_quiet(folder, capsys):
    assert run("reconstruct source.json --count 6 --restarts 0 --plots --json -o out") == 0
    assert json.loads(capsys.readouterr().out) == json.loads(
        (folder / "out/summary.json").read_text()
    )
    assert (folder / "out/s2.png").read_bytes().startswith(b"\x89PNG")
    assert run("compare out/structure.json scan.tif --voxel-size 0.015625 --contrast 5 --json") == 0
    assert np.shape(json.loads(capsys.readouterr().out)["source"]["conductivity"]) == (3, 3)
    assert run("characterize scan.tif -q -o target.npz") == 0
    assert capsys.readouterr() == ("", "")


KILLED_IN_MID_WRITE = """
import os, sys
from torch_ellipsoids.cli import main
written = []
def fsync(descriptor):
    written.append(descriptor)
    if len(written) == 3:
        os._exit(9)  # Like a kill, it runs no clean-up.
os.fsync = fsync
main(sys.argv[1:])
"""
DISK_FULL = """
import resource, signal, sys
from torch_ellipsoids.cli import main
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.parametrize(
    ("script", "status"),
    [
        pytest.param(KILLED_IN_MID_WRITE, 9, id="kill"),
        pytest.param(
            DISK_FULL,
            2,
            id="full",
            marks=pytest.mark.skipif(os.name != "posix", reason="it needs a limit on file size"),
        ),
    ],
)
def test_a_kill_or_a_full_disk_leaves_earlier_output_whole(folder, script, status):
    job = "reconstruct source.json --count 6 --restarts 0 -o out"
    assert run(job) == 0
    before = contents(folder / "out")
    done = subprocess.run(
        [sys.executable, "-c", script, *job.split(), "--seed", "1"],
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == status and "Traceback" not in done.stderr
    assert {
        name: data for name, data in contents(folder / "out").items() if name[0] != "."
    } == before


def test_ctrl_c_while_writing_does_not_lose_the_cell(folder, monkeypatch):
    def interrupted(result):
        signal.raise_signal(signal.SIGINT)
        return result_writers(result)

    monkeypatch.setattr("torch_ellipsoids.cli.commands.result_writers", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run("reconstruct source.json --count 4 --restarts 0 -o out") == 0
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(contents(folder / "out")) == 4


def test_a_list_of_numbers_may_begin_with_a_minus(folder):
    load = "--elastic 1,0.3,2,0.3 --strain -1e-3,0,0,0,0,0"
    assert run(f"export source.json -o cell.inp --resolution 4 {load}") == 0
    assert "REFX, 1, 1, -1.0000000000000e-03" in (folder / "cell.inp").read_text()


@pytest.mark.parametrize(
    ("words", "fibres"),
    [
        ("--fibres scan.tif", True),
        ("--fibers slices", True),
        ("scan.tif --fibres", True),
        ("--fibres glass scan.tif", "glass"),
        ("scan.tif --phase slices=1 --fibres slices", "slices"),
    ],
)
def test_fibres_may_stand_before_the_input(tmp_path, monkeypatch, words, fibres):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scan.tif").touch()
    (tmp_path / "slices").mkdir()
    options = build_parser().parse_args(["reconstruct", *words.split(), "-o", "out"])
    assert options.fibres == fibres and len(options.input) == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--box 50 reconstruct scan.tif -o out", "the command comes first"),
        ("reconstruct bare.json -o out", '"format": "torch-ellipsoids-distribution"'),
        ("reconstruct areas.csv -o out", "give --sections"),
        ("reconstruct areas.csv --sections -o out", "let ImageJ measure the centroid"),
    ],
)
def test_a_newcomers_slip_is_named(tmp_path, monkeypatch, capsys, line, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bare.json").write_text('{"diameter": 10, "volume_fraction": 0.2}')
    (tmp_path / "areas.csv").write_text(
        " ,Area\n" + "".join(f"{k},{9 + k}\n" for k in range(1, 40))
    )
    assert run(line) == 2 and message in capsys.readouterr().err
