import numpy as np
import pytest
import reference

import torch_ellipsoids as te


def test_a_shifted_and_inverted_cell_has_no_error():
    cell = reference.packed_cell(12, 0.15)
    centers, semi_axes, rotations, box = reference.arrays(cell)
    assert (
        te.compare(te.Ellipsoids(0.3 - centers, semi_axes, rotations, box), cell).s2_error < 1e-12
    )


def test_the_error_is_that_of_voxel_covariances():
    cell = reference.packed_cell(10, 0.2, 1, 0.5)
    source = reference.packed_cell(40, 0.15, 2)
    lags, covariances = np.arange(-12, 13), []
    for mask in (reference.image(cell, 48), reference.image(source, 96)):
        whole = np.fft.ifftn(np.abs(np.fft.fftn(mask - mask.mean())) ** 2).real / mask.size
        covariances.append(
            whole[np.ix_(lags, lags, lags)][(np.mgrid[-12:13, -12:13, -12:13] ** 2).sum(0) <= 144]
        )
    wanted = np.linalg.norm(covariances[0] - covariances[1]) / np.linalg.norm(covariances[1])
    assert wanted > 0.1
    assert te.compare(cell, source).s2_error == pytest.approx(wanted, rel=0.05)


def test_different_units_are_refused():
    cell = reference.packed_cell(3, 0.1)
    source = reference.packed_cell(3, 0.1, box=1e-6)
    with pytest.raises(te.InputError, match="one unit"):
        te.compare(cell, source)
    cell.unit, source.unit = "um", "m"
    with pytest.raises(te.InputError, match="different units"):
        te.compare(cell, source)
