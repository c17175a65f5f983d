"""Slow, obvious versions of the descriptors, and structures to try them on."""

import itertools

import numpy as np
from independent import cells
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import torch_ellipsoids as te


def arrays(cell):
    return [tensor.detach().double().numpy() for tensor in cell.geometry()]


def spans(semi_axes, rotations):
    return np.einsum("nij,nj,nkj->nik", rotations, semi_axes**2, rotations)


def loose_cell(count, seed=0, box=(1.0, 1.2, 0.9), size=0.15):
    """Random ellipsoids, which may overlap."""
    rng = np.random.default_rng(seed)
    rotations = Rotation.random(count, random_state=rng).as_matrix()
    semi_axes = size * rng.uniform(0.4, 1.4, (count, 3))
    return te.Ellipsoids(rng.random((count, 3)) * box, semi_axes, rotations, box)


def packed_cell(count, fraction, seed=0, box=1.0, spheres=False, spread=0.15):
    """Random sequential addition, with a conservative test of overlap: planes between centres."""
    rng = np.random.default_rng(seed)
    box = np.broadcast_to(np.asarray(box, float), 3)
    semi_axes = np.ones((count, 3))
    if not spheres:
        semi_axes = (
            rng.uniform(0.7, 1.4, (count, 3)) * np.sort(rng.lognormal(0, spread, count))[::-1, None]
        )
    semi_axes *= (fraction * box.prod() / (4 * np.pi / 3 * semi_axes.prod(1).sum())) ** (1 / 3)
    rotations = Rotation.random(count, random_state=rng).as_matrix()
    q, centers = spans(semi_axes, rotations), np.zeros((0, 3))
    for _ in range(20_000 * count):
        if (i := len(centers)) == count:
            return te.Ellipsoids(centers, semi_axes, rotations, box)
        trial = rng.random(3) * box
        r = (centers - trial + box / 2) % box - box / 2
        reaches = np.sqrt(np.einsum("na,nab,nb->n", r, q[:i], r)) + np.sqrt(((r @ q[i]) * r).sum(1))
        if ((r**2).sum(1) > 1.08 * reaches).all():
            centers = np.r_[centers, trial[None]]
    raise ValueError(f"random addition cannot reach a volume fraction of {fraction}")


def spectrum(cell, modes):
    return cells.spectrum(cells.Cell(*arrays(cell)), modes)


def spectrum_error(cell, source, modes=8):
    return cells.spectrum_error(cells.Cell(*arrays(cell)), cells.Cell(*arrays(source)), modes)


def distance(p, q, offset, enough):
    """The widest slab between ellipsoids with these spans, or any that is wide `enough`."""

    def narrowness(n):
        n = n / np.linalg.norm(n)
        return np.sqrt(n @ p @ n) + np.sqrt(n @ q @ n) - n @ offset

    # The normal at which the two would touch, if both were scaled, is among these.
    t = np.linspace(0, 1, 1000)[1:-1, None, None]
    normals = np.linalg.solve(t * p + (1 - t) * q, offset[:, None])[..., 0]
    start = normals[(t.ravel() * (1 - t.ravel()) * (normals @ offset)).argmax()]
    if -narrowness(start) >= enough:
        return -narrowness(start)
    return -minimize(narrowness, start / np.linalg.norm(start), tol=1e-12).fun


def gaps_below(cell, cutoff):
    """Every distance under `cutoff`, over all pairs and the images within two cells."""
    centers, semi_axes, rotations, box = arrays(cell)
    unit, found = box.mean(), []
    centers = centers % box / unit
    semi_axes = semi_axes / unit
    box = box / unit
    cutoff = cutoff / unit
    q, radii = spans(semi_axes, rotations), semi_axes.max(1)
    for image in itertools.product(range(-2, 3), repeat=3):
        offsets = centers[None] + box * image - centers[:, None]
        near = np.linalg.norm(offsets, axis=-1) < radii + radii[:, None] + cutoff
        for i, j in np.argwhere(near):
            r = offsets[i, j]
            slab = (r @ r - np.sqrt(r @ q[i] @ r) - np.sqrt(r @ q[j] @ r)) / (
                np.linalg.norm(r) or 1
            )
            if (i < j or (i == j and image > (0, 0, 0))) and slab < cutoff:
                found.append(distance(q[i], q[j], r, cutoff))
    return np.sort([gap * unit for gap in found if gap < cutoff])


def assert_valid(result, fraction):
    """The promises on overlap, fraction and position."""
    centers, semi_axes, _, box = arrays(result.ellipsoids)
    assert not len(gaps_below(result.ellipsoids, result.min_gap - 1e-9 * box.mean()))
    assert abs(4 * np.pi / 3 * (semi_axes / box).prod(1).sum() / fraction - 1) < 1e-3
    assert ((centers >= 0) & (centers < box)).all()


def image(cell, shape, periodic=True):
    """True where a voxel's centre is inside an ellipsoid."""
    centers, semi_axes, rotations, box = arrays(cell)
    shape = np.broadcast_to(shape, 3)
    lines = [(np.arange(n) + 0.5) * side / n for n, side in zip(shape, box, strict=True)]
    mask = np.zeros(shape, bool)
    for center, axes, rotation in zip(centers, semi_axes, rotations, strict=True):
        offsets = [line - c for line, c in zip(lines, center, strict=True)]
        if periodic:
            offsets = [
                (d + side / 2) % side - side / 2 for d, side in zip(offsets, box, strict=True)
            ]
        near = [np.flatnonzero(np.abs(d) <= axes.max()) for d in offsets]
        points = np.stack(
            np.meshgrid(*(d[k] for d, k in zip(offsets, near, strict=True)), indexing="ij"), -1
        )
        mask[np.ix_(*near)] |= ((points @ rotation / axes) ** 2).sum(-1) <= 1
    return mask
