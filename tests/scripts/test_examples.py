import gallery
import inverse_design
import magnetorheological
import numpy as np
import pytest
import stiffness_design
import training_loop

import torch_ellipsoids as te

pytestmark = pytest.mark.filterwarnings("ignore:Particles were rescaled")


def test_the_training_loop(tmp_path):
    losses = training_loop.main(tmp_path, steps=60)
    assert losses[-1] < 0.1 * losses[0] and (tmp_path / "training_loop.png").exists()


def test_inverse_design(tmp_path):
    r2, anisotropy = inverse_design.main(tmp_path, cells=40, steps=300, resolution=18)
    assert r2 > 0.7 and anisotropy == pytest.approx(1.15, abs=0.08)
    cell = te.load(tmp_path / "designed.json").ellipsoids
    assert cell.smallest_gap() > 0 and cell.volume_fraction.item() == pytest.approx(0.15)


def test_magnetorheological_chains(tmp_path):
    both = magnetorheological.main(tmp_path, count=120, scale=0.9)
    x, _, z = np.diag(both.cell.conductivity)
    assert z > 1.1 * x and (tmp_path / "magnetorheological.png").exists()


def test_stiffness_design(tmp_path):
    ratios = stiffness_design.main(tmp_path, wanted=1.15, steps=14, resolution=16)
    assert ratios.numpy() == pytest.approx(1.15, abs=0.04)
    assert te.load(tmp_path / "designed.json").ellipsoids.smallest_gap() >= stiffness_design.GAP


@pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")
def test_the_gallery_has_a_cell_of_each_kind(tmp_path):
    results = gallery.main(tmp_path, count=60, resolution=64)
    cells = {title: result.cell for title, result in results.items()}
    assert [title for title, cell in cells.items() if cell.smallest_gap() < 0] == [
        "grains that touch"
    ]
    assert len(cells["two phases"].phases) == 2 and cells["short fibres"].shape.name == "cylinder"
    assert [path.name for path in tmp_path.iterdir()] == ["gallery.png"]
