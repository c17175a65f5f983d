import signal
import time

import numpy as np
import pytest
import reference
import torch

import torch_ellipsoids as te
from torch_ellipsoids.reconstruction.monitor import Monitor

pytestmark = pytest.mark.filterwarnings("ignore:Particles were rescaled", "ignore:Left out")
METHODS = pytest.mark.parametrize("method", ["auto", "paper"])


@pytest.fixture(scope="module")
def target():
    return te.characterize(reference.packed_cell(60, 0.18))


@METHODS
@pytest.mark.parametrize(
    "wish",
    [
        {"scale": 0.5},
        {"scale": 1.15},
        {"box": (0.4, 0.5, 1.4)},
        {"count": 1},
        {"count": 9, "box": 0.7},
        {"scale": 0.6, "volume_fraction": 0.35, "min_gap": 0.012},
    ],
    ids=str,
)
def test_gap_fraction_and_error_are_as_promised(target, method, wish):
    result = te.reconstruct(target, method=method, restarts=1, **wish)
    reference.assert_valid(result, wish.get("volume_fraction", 0.18))
    assert result.gap >= result.min_gap == wish.get("min_gap", result.min_gap) > 0
    assert len(result.ellipsoids) == wish.get("count", len(result.ellipsoids))
    assert result.error == pytest.approx(te.compare(result.ellipsoids, target).s2_error, rel=0.02)


@METHODS
def test_a_seed_repeats_and_another_differs(target, method):
    first, again, other = (
        te.reconstruct(target, scale=0.6, seed=seed, method=method, restarts=2).ellipsoids
        for seed in (1, 1, 2)
    )
    assert all(map(torch.equal, first.geometry(), again.geometry()))
    assert not torch.allclose(first.centers[:5], other.centers[:5], atol=0.01)


def test_metres_and_microns_give_one_cell():
    cells = [
        te.reconstruct(reference.packed_cell(200, 0.15, box=side), scale=0.5, restarts=1).ellipsoids
        for side in (300.0, 300e-6)
    ]
    torch.testing.assert_close(cells[0].centers, cells[1].centers * 1e6, rtol=0, atol=1e-3)


@METHODS
@pytest.mark.filterwarnings("ignore:The source's own cell was not recovered")
@pytest.mark.parametrize("scale", [1.0, 1.3])
def test_the_time_limit_still_gives_a_valid_cell(target, method, scale):
    result = te.reconstruct(target, scale=scale, method=method, time_limit=1e-9)
    assert result.stop == "time limit" and not result.exact
    reference.assert_valid(result, 0.18)


@METHODS
def test_ctrl_c_gives_the_best_cell_so_far(target, method, monkeypatch):
    first = te.reconstruct(target, scale=0.6, method=method, restarts=0)
    record = Monitor.record

    def interrupted(monitor, *step):
        record(monitor, *step)
        if len(monitor.history) == 1:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Monitor, "record", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = te.reconstruct(target, scale=0.6, method=method)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert result.stop == "interrupted"
    assert result.history[0].loss == first.history[0].loss
    reference.assert_valid(result, 0.18)


def test_a_long_run_shows_a_bar_on_stderr(target, monkeypatch, capsys):
    monkeypatch.setattr("torch_ellipsoids.progress.BAR_DELAY", 0)
    monkeypatch.setattr("torch_ellipsoids.progress.REDRAW", 0.001)
    te.reconstruct(target, scale=0.5, progress=True, callback=lambda _: time.sleep(0.001))
    shown = capsys.readouterr()
    assert "%|" in shown.err and not shown.out


@pytest.mark.parametrize(
    ("wish", "message"),
    [
        ({"box": 0.1}, "too large"),
        ({"volume_fraction": 0.95}, "cannot be reached"),
        ({"volume_fraction": 20}, "below 1"),
        ({"min_gap": 0.2}, "`min_gap` of 0.2 cannot be met"),
        ({"box": 1000}, "source's unit"),
        ({"box": 1, "scale": 1}, "not both"),
        ({"count": 2.5}, "`count` must be a whole number"),
        ({"scale": np.nan}, "`scale` must be"),
        ({"method": "best"}, "`method`"),
    ],
    ids=str,
)
def test_an_impossible_wish_is_refused_with_its_cause(target, wish, message):
    with pytest.raises(te.InputError, match=message):
        te.reconstruct(target, **wish)


def test_a_jam_fails_and_says_what_to_change():
    source = reference.packed_cell(16, 0.2, spheres=True)
    with pytest.raises(te.NoValidCellError, match="jam.*volume_fraction="):
        te.reconstruct(source, count=40, volume_fraction=0.73, min_gap=0, restarts=0)


def test_a_spiral_is_reported_as_no_ellipsoid():
    t = np.linspace(0, 4 * np.pi, 150)
    path = np.c_[32 + 10 * np.cos(t), 32 + 10 * np.sin(t), 16 + 2.5 * t]
    image = reference.image(te.Ellipsoids(path, np.full((150, 3), 3.0), box=64), 64)
    with pytest.warns(te.ReconstructionWarning, match="No ellipsoid fits 1 of"):
        te.reconstruct(te.Scan(image, split=False), count=2, restarts=0)
