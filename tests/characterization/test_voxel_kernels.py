"""The compiled steps of measuring a scan, each against SciPy or a slow, obvious version."""

import itertools

import numpy as np
import pytest
from scipy import ndimage

from torch_ellipsoids.characterization.correlations import lagged_sums
from torch_ellipsoids.characterization.scans import blocks, morphology
from torch_ellipsoids.characterization.scans.measuring import trays
from torch_ellipsoids.characterization.scans.measuring.controls import Controls
from torch_ellipsoids.characterization.scans.measuring.level_sets import Smoothing
from torch_ellipsoids.characterization.scans.separating import pieces, watershed
from torch_ellipsoids.characterization.scans.separating.regions import Regions
from torch_ellipsoids.characterization.scans.separating.splitting import split_clumps
from torch_ellipsoids.characterization.scans.surroundings import outline

SPACINGS = np.ones(3), np.array([1, 1.5, 2])


def blobs(share=0.3, width=1.5, shape=(19, 23, 21), seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), width)
    return field < np.quantile(field, share)


@pytest.mark.parametrize("share", [0, 0.1, 0.3, 0.7, 1])
def test_pieces_and_holes_are_scipys(share):
    image = np.asfortranarray(blobs(share, 0.6))
    assert np.array_equal(pieces.connected_pieces(image), ndimage.label(image)[0])
    by_corners = ndimage.label(image, np.ones((3, 3, 3)))[0]
    assert np.array_equal(pieces.connected_pieces(image, corners=True), by_corners)
    padded = np.pad(image, 1)
    assert np.array_equal(pieces.without_holes(padded), ndimage.binary_fill_holes(padded))
    assert np.array_equal(outline._filled(image[5]), ndimage.binary_fill_holes(image[5]))


def test_the_pieces_of_labels_are_numbered_value_by_value():
    image = np.random.default_rng(0).integers(-9, 9, (9, 8, 7)) * 1e10
    wanted = np.zeros(image.shape, int)
    for value in np.unique(image[image != 0]):
        found = ndimage.label(image == value, np.ones((3, 3, 3)))[0]
        wanted += (found + wanted.max()) * (found > 0)
    assert np.array_equal(pieces.label_pieces(image, image != 0), wanted)
    assert pieces.label_pieces(image, image != 0, most=2) is None
    assert not pieces.label_pieces(image, image > 1e20).any()


@pytest.mark.parametrize("spacing", SPACINGS)
def test_depths_are_scipys(spacing):
    image = blobs(0.98, 3, (12, 9, 300))
    wanted = ndimage.distance_transform_edt(image, spacing)
    assert np.array_equal(morphology.depths(image, spacing), wanted)
    assert np.array_equal(morphology.depths(image, spacing, most=4), wanted.clip(max=4))
    wanted = ndimage.distance_transform_edt(np.pad(image, 1), spacing)
    assert np.array_equal(morphology.depths(np.pad(image, 1), spacing, padded=True), wanted)
    assert np.array_equal(morphology.depths(image[3]), ndimage.distance_transform_edt(image[3]))


def test_dilation_and_local_sums_are_scipys():
    image, cube = blobs(0.01, 0), np.ones((3, 3, 3))
    for corners, block in ((False, None), (True, cube)):
        wanted = ndimage.binary_dilation(image, block, iterations=2)
        assert np.array_equal(morphology.dilated(image, 2, corners), wanted)
    assert np.array_equal(morphology.local_sums(image * 1.0), ndimage.correlate(image * 1.0, cube))


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_selecting_voxels_does_not_depend_on_their_layout(order):
    image = np.arange(120, dtype=np.uint8).reshape(4, 5, 6).transpose(order)[::-1]
    for values in ([3.0, 7.0], [3.5, 7, 259, np.nan]):
        assert np.array_equal(blocks.among(image, np.array(values)), np.isin(image, values))
    places = [np.array([0, 0, 3]), np.array([2, 1]), np.arange(4)]
    found = blocks.resampled(image, places, blocks.memory_order(image))
    assert np.array_equal(found, image[np.ix_(*places)])


def test_regions_have_the_bounds_and_moments_of_their_voxels():
    labels = ndimage.label(blobs(0.15))[0] * 2
    regions = Regions.of(labels)
    assert np.array_equal(regions.labels, np.unique(labels)[1:])
    for label, low, high, _, center, covariance in zip(*regions, *regions.moments(), strict=True):
        points = np.argwhere(labels == label)
        assert np.array_equal([low, high], [points.min(0), points.max(0) + 1])
        np.testing.assert_allclose(center + low, points.mean(0), atol=1e-12)
        wanted = np.cov(points.T, bias=True) + np.eye(3) / 12
        np.testing.assert_allclose(covariance, wanted, atol=1e-12)


def flooded(padded, spacing):
    """Each voxel's summit, from flooding the voxels one by one."""
    depth = ndimage.distance_transform_edt(ndimage.binary_fill_holes(padded), spacing)
    parents = {}

    def summit(voxel):
        while parents[voxel] != voxel:
            voxel = parents[voxel]
        return voxel

    for voxel in sorted(map(tuple, np.argwhere(depth)), key=lambda voxel: -depth[voxel]):
        near = [other for other in map(tuple, voxel + pieces.NEIGHBOUR_STEPS) if other in parents]
        steps = (np.linalg.norm(np.subtract(other, voxel) * spacing) for other in near)
        rises = [(depth[o] - depth[voxel]) / step for o, step in zip(near, steps, strict=True)]
        parents[voxel] = summit(near[np.argmax(rises)]) if near else voxel
        for other in near:
            low, high = sorted((summit(other), summit(voxel)), key=depth.__getitem__)
            drop = watershed.NECK_DEPTH * spacing.max()
            if depth[voxel] > min(watershed.NECK_SHARE * depth[low], depth[low] - drop):
                parents[low] = high
    return [summit(voxel) for voxel in map(tuple, np.argwhere(padded))]


@pytest.mark.parametrize("spacing", SPACINGS)
def test_the_watershed_equals_a_flood_of_all_voxels(spacing):
    padded = np.pad(blobs(0.45, 2, (17, 18, 19)) & ~blobs(0.004, 0, (17, 18, 19)), 1)
    found = np.unique(watershed.basins(padded, spacing)[padded], return_inverse=True)[1]
    wanted = np.unique(flooded(padded, spacing), axis=0, return_inverse=True)[1].ravel()
    assert found.max() > 1 and np.array_equal(found, wanted)


def test_bodies_are_split_alike_on_one_tray_and_on_many(monkeypatch):
    alone, together = (pieces.connected_pieces(blobs(0.15, 2, (50, 50, 50))) for _ in range(2))
    monkeypatch.setattr(trays, "SIMILAR_WIDTH", 1e9)
    monkeypatch.setattr(trays, "TRAY_VOXELS", 10**9)
    clumps = split_clumps(together, np.ones(3))
    monkeypatch.setattr(trays, "TRAY_VOXELS", 1)
    monkeypatch.setattr(trays, "LARGE_TRAY", 2000)
    assert split_clumps(alone, np.ones(3)) == clumps > 1 and np.array_equal(alone, together)


def level_set_tensors(body, spacing):
    widths = spacing.max() / spacing
    u = ndimage.gaussian_filter(
        np.pad(body, 9) * 1.0, widths, radius=np.ceil(3 * widths).astype(int)
    )
    gradient = np.array(np.gradient(u, *spacing))
    hessian = np.array([np.gradient(part, *spacing) for part in gradient])
    for k in range(3):
        hessian[k, k] = (np.roll(u, 1, k) - 2 * u + np.roll(u, -1, k)) / spacing[k] ** 2
    slope = np.linalg.norm(gradient, axis=0)
    normals = gradient * (slope > 1e-6) / slope.clip(1e-6)
    bend = np.einsum("a...,ab...,b...", normals, hessian, normals) - np.trace(hessian)
    sums = np.einsum("wxyz,axyz,bxyz->wab", [slope / 3, bend / 6], normals, normals)
    return sums * spacing.prod()


@pytest.mark.parametrize("spacing", SPACINGS)
def test_bodies_on_a_tray_have_the_tensors_that_each_has_alone(spacing, monkeypatch):
    monkeypatch.setattr(trays, "SIMILAR_WIDTH", 1e9)
    labels, smoothing = pieces.connected_pieces(blobs(0.2, 1.5, (12, 13, 14))), Smoothing(spacing)
    regions = Regions.of(labels)
    (tray,) = trays.lay_out(regions.sides, smoothing.margins)
    wanted = [level_set_tensors(labels == label, spacing) for label in regions.labels[tray.rows]]
    found = smoothing.tensors(tray.filled(labels, regions), tray.starts)
    assert len(found) > 2
    np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("spacing", SPACINGS)
def test_a_control_has_the_voxels_that_are_nearest_in_its_ellipsoids_norm(spacing):
    labels = pieces.connected_pieces(blobs(0.15))
    labels[:2], labels[0, 2:7, 3:7] = 0, labels.max() + 1  # Its voxels tie by symmetry.
    regions = Regions.of(labels)
    controls, grid = Controls.of(regions, spacing), np.indices((50,) * 3).reshape(3, -1).T - 15
    for row, label in enumerate(regions.labels):
        points = np.argwhere(labels == label)
        turned = (grid - points.mean(0)) * spacing @ controls.frames[row]
        levels = ((turned / controls.semi_axes[row]) ** 2).sum(1)
        wanted = grid[levels <= np.sort(levels)[len(points) - 1] * (1 + 1e-9)]
        (tray,) = trays.lay_out(controls.sides[[row]], 1)
        image, counts = controls.painted(tray._replace(rows=np.array([row])))
        found = np.argwhere(image)
        assert counts == len(found) and np.array_equal(found - found[0], wanted - wanted[0])


def test_lagged_sums_add_up_the_pairs_inside_each_image(monkeypatch):
    monkeypatch.setattr(lagged_sums, "BATCH_VALUES", 250)
    images, inside = [blobs(shape=shape) for shape in ((7, 8, 6), (6, 7, 5))], blobs(0.8, 0)
    sums, wanted = lagged_sums.LaggedSums(np.array([7, 8, 6]), np.array([3, 2, 3]), float), 0
    for image in images:
        window = inside[tuple(map(slice, image.shape))]
        sums.add(image, 0.25, window)
        values = np.pad((image - 0.25) * window, 3)
        lags = itertools.product(range(4), range(-2, 3), range(-3, 4))
        wanted += np.array([(values * np.roll(values, lag, (0, 1, 2))).sum() for lag in lags])
    np.testing.assert_allclose(sums.total().ravel(), wanted, atol=1e-12)
