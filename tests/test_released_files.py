"""Files and pickles that releases wrote open whole, and their imports work."""

import html
import importlib
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import reference
import torch

import torch_ellipsoids as te

FIXTURES = Path(__file__).parent / "fixtures"
IMPORTS = json.loads((FIXTURES / "imports_v1.json").read_text())


@pytest.mark.parametrize("module", IMPORTS)
def test_every_released_import_works(module):
    found = importlib.import_module(module)
    assert [name for name in IMPORTS[module] if not hasattr(found, name)] == []


def test_every_pickled_layer_gives_its_released_values():
    saved = torch.load(FIXTURES / "layers_v1.pt", weights_only=False)
    assert set(saved["layers"]) == set(IMPORTS["torch_ellipsoids.nn"]) - {"Ellipsoids", "Geometry"}
    for name, layer in saved["layers"].items():
        layer.load_state_dict(saved["states"][name])
        for cell in (saved["cell"], saved["geometry"], saved["batch"].unbind()[0]):
            torch.testing.assert_close(layer(cell), saved["values"][name], rtol=1e-12, atol=1e-15)
    cell, (_, second) = saved["cell"], saved["batch"].unbind()
    assert (cell.unit, second.unit, len(second)) == ("um", "um", 1)
    assert cell.phase.tolist() == [1, 1] and cell.phases[0].name == "inclusions"


def test_pickled_sources_and_results_open_whole():
    saved = pickle.loads((FIXTURES / "objects_v1.pkl").read_bytes())
    result = saved["result"]
    assert te.characterize(saved["scan"]).volume_fraction == result.target.volume_fraction == 0.036
    assert te.compare(result.ellipsoids, result.target).s2_error == pytest.approx(
        result.error, 1e-3
    )
    assert result.summary()["count"] == saved["comparison"].cell.count == 3
    assert html.escape(result.verdict.text) in te.Report(result).html
    assert te.characterize(saved["structure"]).volume_fraction ** 2 == pytest.approx(
        saved["spectrum"].values[0, 0, 0]
    )
    assert te.characterize(saved["bodies"], saved["correlation"]).volume_fraction == 0.1
    assert saved["mesh"].kind == "hexahedron" and saved["mesh"].box.tolist() == [10, 12, 8]


def test_a_released_distribution_keeps_its_meaning():
    bodies = te.load(FIXTURES / "distribution_v1.json")
    diameters = np.cbrt(6 / np.pi * bodies.functionals.w000.numpy())
    assert (bodies.unit, bodies.volume_fraction) == ("um", 0.2)
    assert (np.median(diameters), np.log(diameters).std()) == pytest.approx((10, 0.3), rel=0.02)


@pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")
def test_a_released_ensemble_is_read_and_resumed(tmp_path):
    folder = shutil.copytree(FIXTURES / "ensemble_v1", tmp_path / "cells")
    before = {path: path.read_bytes() for path in folder.glob("*/*.json")}
    dataset = te.CellDataset(folder)
    for index, summary in enumerate(dataset.summaries):
        cell = dataset.ellipsoids(index)
        assert cell.smallest_gap() == pytest.approx(summary["gap"])
        assert reference.image(cell, 60).mean() == pytest.approx(summary["volume_fraction"], 0.02)
    rows = te.ensemble(te.load(folder / "target.npz"), folder, 3, jobs=1, count=3, restarts=0)
    assert [row["s2_error"] for row in rows[:2]] == [row["s2_error"] for row in dataset.summaries]
    assert len(rows) == 3 and all(path.read_bytes() == content for path, content in before.items())


def test_structures_of_version_2_open_whole():
    cell, joined = (
        te.load(FIXTURES / f"structure_v2{end}.json").ellipsoids for end in ("", "_contacts")
    )
    assert [(each.name, each.shape.name) for each in cell.phases] == [
        ("pores", "ellipsoid"),
        ("glass", "cylinder"),
    ]
    assert (cell.phase.tolist(), cell.unit, cell.contacts, joined.contacts) == (
        [1, 1, 2],
        "um",
        False,
        True,
    )
    np.testing.assert_allclose(cell.volumes.detach() / np.pi, [3, 8 / 3, 1.5])
    assert cell.rotations[1:, :, 0].tolist() == [[0, 1, 0], [1, 0, 0]]
    assert joined.smallest_gap() == pytest.approx(-0.4)


def test_targets_of_version_2_open_whole():
    scanned, periodic = (
        te.load(FIXTURES / f"target_v2_{kind}.npz") for kind in ("scan", "periodic")
    )
    fractions = [part.volume_fraction for part in scanned.parts]
    assert [each.name for each in scanned.phases] == ["grains", "pores"] and scanned.unit == "um"
    assert fractions == [257 / 8000, 123 / 8000]
    # The pore lies 8, 5 and 1 voxels from the grain.
    cross = scanned.between(1, 2).values
    assert cross[10, 10, 10] == pytest.approx(-np.prod(fractions), rel=1e-4)
    assert cross[18, 15, 11] > 0.02 > cross[2, 5, 9]
    assert np.angle(periodic.between(1, 2).values[1, 0, 0]) == pytest.approx(-0.8 * np.pi, abs=0.05)


def test_a_distribution_of_version_2_keeps_its_meaning():
    glass, pores = te.characterize(te.load(FIXTURES / "distribution_v2.json")).parts
    semi_axes, rotations, _ = glass.shape.fit(glass.functionals)
    assert (glass.volume_fraction, pores.volume_fraction, pores.feature_size) == pytest.approx(
        (0.1, 0.02, 7.5)
    )
    assert np.median(semi_axes, 0) == pytest.approx([75, 5, 5], rel=0.02)
    squares = np.average(rotations[:, :, 0] ** 2, 0, glass.weights * semi_axes[:, 0])
    assert squares == pytest.approx([0.6, 0.3, 0.1], abs=0.002)


def test_a_target_of_sections_opens_whole():
    target = te.load(FIXTURES / "target_v1_sections.npz")
    fraction, low, high = target.stereology.intervals["volume_fraction"]
    assert low < fraction == target.volume_fraction == 0.26 < high and target.unit == "um"
    assert len(target.stereology.profiles) == 36
    assert target.s2.values.max() == pytest.approx(fraction * (1 - fraction), rel=1e-5)


def test_pickles_of_phases_materials_and_sections_open_whole():
    saved = pickle.loads((FIXTURES / "objects_v2.pkl").read_bytes())
    for name, layer in saved["layers"].items():
        torch.testing.assert_close(layer(saved["cell"]), saved["values"][name])
    assert saved["cell"].phases[1].shape == te.shapes.CYLINDER
    again = te.properties(saved["cell"], saved["materials"], resolution=12)
    for found in (saved["properties"], again):  # All phases are of one material.
        assert found.constants.young.tolist() == pytest.approx([1] * 3, rel=1e-4)
    assert te.characterize(saved["sections"]).volume_fraction == 0.26
    assert saved["outlines"].areas.sum() == pytest.approx(300)
    assert saved["target"].of_phase(2).phases == saved["target"].phases[1:]
