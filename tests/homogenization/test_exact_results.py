"""`properties` against closed forms and published values."""

import math

import numpy as np
import pytest
import torch
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

import torch_ellipsoids as te

PAIRS = (0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)
MATRIX, STIFF = te.Material(1, 0.35), te.Material(25, 0.2)


def lame(young, poisson):
    return young * poisson / (1 + poisson) / (1 - 2 * poisson), young / 2 / (1 + poisson)


def isotropic(lam, mu):
    return np.diag([2, 2, 2, 1, 1, 1]) * mu + lam * np.outer(*[[1, 1, 1, 0, 0, 0]] * 2)


def ball(fraction, center=0.5):
    return te.Ellipsoids([[center] * 3], [[(fraction * 3 / 4 / math.pi) ** (1 / 3)] * 3])


def few(**options):
    turns = Rotation.from_rotvec([[0.3, 0.5, 0.1], [1.0, -0.4, 0.7]]).as_matrix()
    centers, axes = [[0.2, 0.3, 0.9], [0.7, 0.75, 0.4]], [[0.3, 0.2, 0.15], [0.22, 0.2, 0.3]]
    return te.Ellipsoids(centers, axes, turns, **options)


def backus(shares, constants):
    """Isotropic layers that are normal to z."""
    lam, mu = np.array([lame(*pair) for pair in constants]).T
    p, c = lam + 2 * mu, np.zeros((6, 6))
    c[2, 2] = 1 / (shares @ (1 / p))
    c[:2, 2] = c[2, :2] = c[2, 2] * (shares @ (lam / p))
    c[:2, :2] = shares @ (2 * lam * mu / p) + c[0, 2] ** 2 / c[2, 2] + np.eye(2) * 2 * (shares @ mu)
    c[3, 3] = c[4, 4] = 1 / (shares @ (1 / mu))
    c[5, 5] = shares @ mu
    return c


@pytest.mark.parametrize("resolution", [None, (2, 3, 7)])
def test_a_laminate_is_exact_on_its_own_voxels_and_on_a_grid_that_cuts_its_layers(resolution):
    constants, k = [(1, 0.49), (30, 0.2), (400, 0.3)], np.array([1, 8, 300])
    labels = np.broadcast_to(np.repeat([0, 1, 2], [11, 8, 10]), (3, 4, 29))
    materials = [te.Material(*pair, conductivity=c) for pair, c in zip(constants, k, strict=True)]
    found = te.properties(labels, materials, resolution, voxel_size=(1, 2, 0.5))
    shares = np.array([11, 8, 10]) / 29
    np.testing.assert_allclose(found.stiffness, backus(shares, constants), rtol=2e-6, atol=1e-6)
    along, across = shares @ k, 1 / (shares @ (1 / k))
    np.testing.assert_allclose(found.conductivity, np.diag([along, along, across]), 2e-6, 1e-6)
    np.testing.assert_allclose(found.fractions, shares, rtol=1e-6)


def test_anisotropic_layers_are_exact():
    rng = np.random.default_rng(0)
    laws = [(a := rng.normal(size=(6, 6))) @ a.T + 2 * np.eye(6) for _ in range(2)]
    labels = np.broadcast_to(np.repeat([0, 1], [3, 5])[:, None, None], (8, 2, 2))
    found = te.properties(labels, [te.Material(stiffness=law) for law in laws])

    def exchanged(c):
        """Stress and strain swap roles where the stress is the same in all layers."""
        n, t, out = [0, 4, 5], [1, 2, 3], np.empty((6, 6))
        inverse = out[np.ix_(n, n)] = np.linalg.inv(c[np.ix_(n, n)])
        out[np.ix_(n, t)] = -inverse @ c[np.ix_(n, t)]
        out[np.ix_(t, n)] = c[np.ix_(t, n)] @ inverse
        out[np.ix_(t, t)] = c[np.ix_(t, t)] - c[np.ix_(t, n)] @ inverse @ c[np.ix_(n, t)]
        return out

    wanted = exchanged((3 * exchanged(laws[0]) + 5 * exchanged(laws[1])) / 8)
    np.testing.assert_allclose(found.stiffness, wanted, atol=1e-9)


def eshelby(axes, poisson):
    """The tensor from eigenstrain to strain in an ellipsoid, in Voigt's order."""
    x = np.square(axes)

    def integral(*which):
        term = lambda s: 1 / np.prod(x[list(which)] + s) / np.sqrt(np.prod(x + s))  # noqa: E731
        return np.prod(axes) / 4 / (1 - poisson) * quad(term, 0, np.inf)[0]

    s = np.zeros((6, 6))
    for i in range(3):
        for j in range(3):
            sign, times = (1, 3) if i == j else (-1, 1)
            s[i, j] = times * x[j] * integral(i, j) + sign * (1 - 2 * poisson) * integral(i)
    for k, (i, j) in enumerate(PAIRS[3:], 3):
        s[k, k] = (x[i] + x[j]) * integral(i, j) + (1 - 2 * poisson) * (integral(i) + integral(j))
    return s


@pytest.mark.parametrize("young", [5, 0])
def test_a_dilute_ellipsoid_changes_the_stiffness_as_eshelby_says(young):
    axes = np.array([1.5, 1.0, 0.75])
    cell = te.Ellipsoids([[0.5] * 3], [axes / 9])
    found = te.properties(cell, [MATRIX, te.Material(young, 0.2)], 40, errors=False).stiffness
    outer, inner = isotropic(*lame(1, 0.35)), isotropic(*lame(young, 0.2))
    jump = inner - outer
    inside = np.linalg.inv(np.eye(6) + eshelby(axes, 0.35) @ np.linalg.solve(outer, jump))
    share = cell.volume_fraction.item()  # Even 0.6 % raises the strain that the particle feels.
    wanted = share * jump @ inside @ np.linalg.inv(share * inside + (1 - share) * np.eye(6))
    # The particle is three to seven voxels in radius, and its own change is what is compared.
    assert np.abs(found.detach().numpy() - outer - wanted).max() < 0.03 * np.abs(wanted).max()


def test_phases_of_equal_shear_modulus_have_hills_bulk_modulus():
    materials = [te.Material(stiffness=isotropic(lam, 1.0)) for lam in (0.5, 20.0)]
    cell = few()
    fraction = cell.volume_fraction.item()
    wave = 1 / ((1 - fraction) / 2.5 + fraction / 22)
    found = te.properties(cell, materials, 24).stiffness.detach()
    np.testing.assert_allclose(found, isotropic(wave - 2, 1), atol=3e-3)


@pytest.mark.parametrize("young", [25, 3000, 0])
def test_the_expansion_of_two_phases_follows_from_their_stiffness_as_levin_says(young):
    materials = [te.Material(1, 0.35, 6e-5), te.Material(young, 0.2, 5e-6)]
    found = te.properties(few(), materials, 10, errors=False)
    first, second = 1 - 2 * 0.35, (1 - 2 * 0.2) / young if young else np.inf
    squeeze = found.compliance.detach().numpy()[:3].sum(0) - first * np.array([1, 1, 1, 0, 0, 0])
    extra = squeeze * (5e-6 - 6e-5) / (second - first)
    wanted = 6e-5 * np.eye(3) + extra[[[0, 5, 4], [5, 1, 3], [4, 3, 2]]] * (1 + np.eye(3)) / 2
    np.testing.assert_allclose(found.expansion.detach(), wanted, atol=1e-10)


@pytest.mark.parametrize(
    ("inclusion", "converged"), [(STIFF, (2.279, 0.5284)), (te.Material.void(), (0.969, 0.2386))]
)
def test_a_lattice_of_spheres_is_within_half_a_percent_at_32_voxels(inclusion, converged):
    """The values are those of plain bricks, extrapolated from 48^3 to 128^3 voxels."""
    found = te.properties(ball(0.2), [MATRIX, inclusion], 32)
    off = np.abs(found.stiffness.detach().diagonal().numpy() / np.repeat(converged, 3) - 1).max()
    assert off < 0.005 and off < found.errors["stiffness"] < 0.02


@pytest.mark.parametrize("contrast", [0, 5, 100, 1e4])
def test_a_lattice_of_spheres_conducts_as_rayleigh_says(contrast):
    materials = [te.Material(conductivity=k) for k in (1, contrast)]
    found = te.properties(ball(0.2, 0.13), materials, 24)
    octupole = 1.305 * (contrast - 1) / (contrast + 4 / 3) * 0.2 ** (10 / 3)
    wanted = 1 + 3 * 0.2 / ((contrast + 2) / (contrast - 1) - 0.2 - octupole)
    off = (found.conductivity / wanted - torch.eye(3)).abs().max()
    assert off < 0.004 and off < found.errors["conductivity"] < 0.02


def test_rigid_particles_in_rubber_stiffen_it_as_einstein_says_and_do_not_lock():
    materials = [te.Material(1, 0.49), te.Material(1e4, 0.3)]
    c = te.properties(ball(0.03), materials, 20, tolerance=1e-5, errors=False).stiffness.detach()
    shear = (c[0, 0] - c[0, 1] + 3 * c[3, 3]) / 5 / lame(1, 0.49)[1]
    slope = 15 * (1 - 0.49) / (8 - 10 * 0.49)  # 2.5 where the matrix is incompressible.
    assert shear - 1 == pytest.approx(slope * 0.03 / (1 - 0.03), rel=0.05)
