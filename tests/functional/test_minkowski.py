import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation
from scipy.special import ellipeinc, ellipkinc

from torch_ellipsoids.functional import minkowski_functionals


def by_quadrature(a):
    """The diagonals of w102 and w202, by Gauss panels over an octant, graded to its edges."""
    edges = np.r_[0, 0.5 ** np.arange(12, 0, -1)]
    edges = np.pi / 2 * np.r_[edges, 1 - edges[-2::-1]]
    nodes, weights = np.polynomial.legendre.leggauss(20)
    half = np.diff(edges)[:, None] / 2
    angles = (edges[:-1, None] + half * (nodes + 1)).ravel()
    weights = (half * weights).ravel()
    theta, phi = np.meshgrid(angles, angles, indexing="ij")
    u = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)
    length = np.linalg.norm(u / a, axis=-1)
    area = 8 * np.outer(weights, weights) * np.sin(theta) * a.prod() * length
    curvature = ((a**2).sum() - ((u * a) ** 2).sum(-1)) / (2 * a.prod() ** 2 * length**3)
    normals = (u / a / length[..., None]) ** 2
    return (np.einsum("ij,ijk->k", w, normals) / 3 for w in (area, area * curvature))


def functionals(a, rotation):
    return [w.numpy() for w in minkowski_functionals(torch.tensor(a), torch.tensor(rotation))]


@pytest.mark.parametrize(
    "a",
    [
        (1, 1, 1),
        (1 + 1e-9, 1, 1 - 1e-9),
        (1.001, 1, 1),
        (3, 2, 1),
        (1, 3, 2),
        (10, 1, 1),
        (10, 10, 1),
        (100, 1, 1),
        (100, 100, 1),
        (1, 100, 10),
        (100, 99, 1),
    ],
)
def test_against_surface_quadrature(a):
    a, rotation = np.array(a, float), Rotation.random(random_state=1).as_matrix()
    w000, w100, w200, w102, w202 = functionals(a, rotation)
    area, curvature = by_quadrature(a)
    wanted = 4 * np.pi / 3 * a.prod(), area.sum(), curvature.sum()
    np.testing.assert_allclose([w000, w100, w200], wanted, rtol=1e-10)
    for tensor, diagonal in ((w102, area), (w202, curvature)):
        own = rotation.T @ tensor @ rotation
        np.testing.assert_allclose(np.diag(own), diagonal, rtol=1e-10)
        np.testing.assert_allclose(own, np.diag(diagonal), atol=1e-12 * diagonal.sum())


@pytest.mark.parametrize("a", [(3.0, 2.0, 1.0), (7.0, 1.5, 0.8), (1.3, 1.2, 0.4)])
def test_against_the_papers_closed_forms_with_the_parameter_m(a):
    c, psi = a[2], np.arccos(a[2] / a[0])
    b, g = (c / a[0]) ** 2, (c / a[1]) ** 2
    d, z = 1 / b, 1 / g
    eta, tau = (1 - g) / (1 - b), (d - z) / (d - 1)
    f, e, root = ellipkinc(psi, eta), ellipeinc(psi, eta), np.sqrt(b * g * (1 - b))
    w102 = [
        b * (-1 / (g - b) + (f + b / (g - b) * e) / root),
        g * (1 / (g - b) + (f - g / (1 - eta) * e) / (root * (1 - g))),
        (e - g * f) / (root * (1 - g)),
    ]
    f, e, root, mean = ellipkinc(psi, tau), ellipeinc(psi, tau), np.sqrt(d - 1), np.sqrt(d * z)
    w202 = [
        z / mean + (d * z + d - z) / ((d - z) * root) * (f - e),
        (-z / mean + (d - z - d * z) / (tau * root) * ((1 - tau) * f - e)) / (z - 1),
        (z**2 / mean + (d * z - d - z) / root * e) / (z - 1),
    ]
    found = functionals(np.array(a), np.eye(3))
    np.testing.assert_allclose(np.diag(found[3]), 2 * np.pi / 3 * c**2 * np.array(w102), rtol=1e-11)
    np.testing.assert_allclose(np.diag(found[4]), np.pi / 3 * c * np.array(w202), rtol=1e-11)


def test_float32_holds_a_particle_given_in_metres():
    a = np.array([3e-7, 2e-7, 1e-7])
    single, double = (functionals(a.astype(t), np.eye(3, dtype=t)) for t in (np.float32, float))
    for found, wanted in zip(single, double, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-5)
