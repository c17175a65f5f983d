import numpy as np
import pytest
import reference

import torch_ellipsoids as te
from torch_ellipsoids.characterization.particles.gaps import GAP_LEVELS
from torch_ellipsoids.reconstruction.methods.paper_shapes import fit_shapes_as_published
from torch_ellipsoids.shapes.ellipsoid_fit import fit_ellipsoids


def test_the_target_holds_the_exact_spectrum_and_gap():
    cell = reference.packed_cell(10, 0.15, box=(1, 1.3, 0.8))
    target = te.characterize(cell)
    wanted = reference.spectrum(cell, target.s2.modes)
    np.testing.assert_allclose(target.s2.values, wanted, rtol=1e-8, atol=1e-20)
    assert target.gap == pytest.approx(reference.gaps_below(cell, 0.1)[0])
    assert target.volume_fraction == pytest.approx(0.15)


def test_near_pairs_count_relative_gaps():
    cell = te.Ellipsoids([[0.1, 0.5, 0.5], [0.3206, 0.5, 0.5], [0.7, 0.1, 0.1]], [[0.1] * 3] * 3)
    np.testing.assert_allclose(te.characterize(cell).near_pairs, (GAP_LEVELS > 0.103) / 3)


@pytest.mark.parametrize("fit", [fit_ellipsoids, fit_shapes_as_published])
def test_the_fit_returns_spheres_spheroids_fibres_and_platelets(fit):
    semi_axes = np.array([[1, 1, 1], [2, 1, 1], [2, 2, 1], [1, 3, 2], [50, 1, 1.1], [50, 40, 1]])
    rotations = reference.arrays(reference.loose_cell(6))[2]
    cell = te.Ellipsoids(np.zeros((6, 3)), semi_axes, rotations).freeze_shapes()
    shapes = fit(te.MinkowskiFunctionals()(cell))
    found = reference.spans(*shapes[:2])
    wanted = reference.spans(semi_axes, rotations)
    assert (np.abs(found - wanted).max((1, 2)) < 1e-10 * semi_axes.max(1) ** 2).all()
    np.testing.assert_allclose(np.linalg.det(shapes.rotations), 1)


@pytest.mark.parametrize(
    ("centers", "semi_axes", "message"),
    [
        (np.zeros((0, 3)), np.zeros((0, 3)), "no particles"),
        ([[0.5] * 3], [[0.6, 0.1, 0.1]], "its own periodic image"),
    ],
)
def test_an_unusable_structure_is_refused(centers, semi_axes, message):
    with pytest.raises(te.InputError, match=message):
        te.characterize(te.Ellipsoids(centers, semi_axes))


def test_deeply_overlapping_ellipsoids_are_refused_by_number():
    cell = te.Ellipsoids([[0.1] * 3, [0.5] * 3, [0.55] * 3], [[0.1] * 3] * 3)
    with pytest.raises(te.InputError, match="overlap.*ellipsoids 1 and 2"):
        te.characterize(cell)


def test_overlapping_cylinders_are_called_so_and_measured_if_they_are_meant():
    axes, centers = [[1, 0, 0], [0, 1, 0]], [[0.5] * 3] * 2
    cell = te.Ellipsoids.from_cylinders(centers, axes, [0.8, 0.8], [0.2, 0.2], 1.0)
    with pytest.raises(te.InputError, match="cylinders 0 and 1.*contacts=True"):
        te.characterize(cell)
    cell.contacts = True
    target, steinmetz = te.characterize(cell), 16 / 3 * 0.2**3
    assert target.volume_fraction == pytest.approx(1.6 * np.pi * 0.2**2 - steinmetz, rel=5e-3)
    assert target.notes and not any("ellipsoid" in note for note in target.notes)


def test_slightly_overlapping_ellipsoids_give_the_s2_of_their_union():
    centers, semi_axes, rotations, _ = reference.arrays(reference.packed_cell(40, 0.25))
    cell = te.Ellipsoids(centers, 1.28 * semi_axes, rotations)
    target, mask = te.characterize(cell), reference.image(cell, 80)
    assert cell.volume_fraction > 1.01 * mask.mean()
    assert target.volume_fraction == pytest.approx(mask.mean(), rel=2e-3)
    wanted = np.abs(np.fft.rfftn(mask, norm="forward")[:6, :6, :6]).ravel()[1:] ** 2
    assert np.linalg.norm(
        target.s2.values[:6, :6, :6].ravel()[1:] - wanted
    ) < 0.02 * np.linalg.norm(wanted)


def test_a_round_specimen_is_not_diluted_by_its_box():
    centers, semi_axes, rotations, _ = reference.arrays(reference.packed_cell(1500, 0.05))
    kept = np.linalg.norm(centers - 0.5, axis=1) < 0.5
    cell = te.Ellipsoids(centers[kept], semi_axes[kept], rotations[kept])
    target = te.characterize(te.Structure(cell, periodic=False, bounded=False))
    assert target.volume_fraction == pytest.approx(0.05, rel=0.2)
