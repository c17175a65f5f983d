"""Distribution files of version 2: phases, cylinders, orientation tensors, lists and masses."""

import json

import numpy as np
import pytest
from scipy import integrate, optimize

import torch_ellipsoids as te
from torch_ellipsoids.shapes import CYLINDER, ELLIPSOID

HEAD = {"format": "torch-ellipsoids-distribution", "version": 2, "unit": "um"}
GLASS = {"name": "glass", "shape": "cylinder", "volume_fraction": 0.15, "diameter": 10}
GLASS |= {"length": {"median": 200, "sigma": 0.3}}
PORES = {"name": "pores", "volume_fraction": 0.02, "diameter": {"median": 15, "sigma": 0.2}}
SKEW = np.array([[0.6, 0.1, -0.05], [0.1, 0.3, 0.02], [-0.05, 0.02, 0.1]])


@pytest.fixture
def load(tmp_path):
    def read(*phases, **rest):
        (path := tmp_path / "mix.json").write_text(json.dumps(HEAD | {"phases": phases} | rest))
        return te.load(path)

    return read


def without(entries, *keys):
    return {key: value for key, value in entries.items() if key not in keys}


def fitted(bodies):
    return bodies.phases[0].shape.fit(bodies.functionals)


def tensor_of(bodies, column=0):
    p, volumes = fitted(bodies).rotations[:, :, column], bodies.functionals.w000.numpy()
    return p.T * volumes @ p / volumes.sum()


def test_phases_have_their_names_shapes_fractions_and_sizes(load):
    target = te.characterize(load(GLASS, PORES))
    assert [(p.name, p.shape) for p in target.phases] == [("glass", CYLINDER), ("pores", ELLIPSOID)]
    assert [part.volume_fraction for part in target.parts] == [0.15, 0.02] and target.unit == "um"
    half, radius, _ = fitted(target.of_phase(1)).semi_axes.T
    np.testing.assert_allclose(radius, 5)
    np.testing.assert_allclose([np.median(2 * half), np.log(half).std()], [200, 0.3], 1e-3)
    np.testing.assert_allclose(tensor_of(target.of_phase(1)), np.eye(3) / 3, atol=1e-9)


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        (SKEW.tolist(), SKEW),
        ([0.6, 0.3, 0.1, 0.1, -0.05, 0.02], SKEW),
        ({"a11": 0.6, "Tyy": 0.3, "zz": 0.1, "A_21": 0.1, "yz": 0.02, "13": -0.05}, SKEW),
        ([0.33, 0.33, 0.33], np.eye(3) / 3),
        ([0.5, 0.5, -0.004], np.diag([0.5, 0.5, 0])),
        ([0.5, 0.5, 0, 0.5, 0, 0], np.outer([1, 1, 0], [1, 1, 0]) / 2),
        ([0.99, 0.00999, 0.00001], np.diag([0.99, 0.00999, 0.00001])),
    ],
)
def test_the_drawn_particles_have_exactly_the_tensor(load, given, wanted):
    np.testing.assert_allclose(
        tensor_of(load(GLASS | {"orientation_tensor": given})), wanted, atol=1e-6
    )


@pytest.mark.parametrize(("aspect", "column"), [(5, 0), (0.1, 2)])
def test_rods_and_platelets_take_a_tensor_too(load, aspect, column):
    bodies = load(PORES | {"aspect": aspect, "orientation_tensor": SKEW.tolist()})
    np.testing.assert_allclose(tensor_of(bodies, column), SKEW, atol=1e-6)


def test_directions_follow_the_angular_central_gaussian(load):
    def moment(power, stretch):
        def cosine(c):
            return (stretch * c**2 / (stretch * c**2 + 1 - c**2)) ** (power / 2)

        return integrate.quad(cosine, 0, 1)[0]

    stretch = optimize.brentq(lambda s: moment(2, s) - 0.7, 1, 100)
    along = fitted(load(GLASS | {"length": 200, "orientation_tensor": [0.7, 0.15, 0.15]})).rotations
    assert (along[:, 0, 0] ** 4).mean() == pytest.approx(moment(4, stretch), abs=0.005)


@pytest.mark.parametrize(
    ("length", "mean"),
    [
        ([100, 400, 100, 200], 200),
        ({"values": [100, 300, 0], "shares": [30, 10, 0]}, 150),
        ({"values": [100, 300], "shares": [50, 50], "by": "weight"}, 150),
        ({"median": 200, "sigma": 0.5, "by": "weight"}, 200 * np.exp(-(0.5**2) / 2)),
    ],
)
def test_lengths_come_by_number_or_by_weight(load, length, mean):
    lengths = 2 * fitted(load(GLASS | {"length": length})).semi_axes[:, 0]
    assert lengths.mean() == pytest.approx(mean, rel=2e-3)


@pytest.mark.parametrize("filling", [0, 0.9])
def test_a_mass_fraction_is_that_of_the_weights_in_the_cell(load, filling):
    glass = without(GLASS, "volume_fraction") | {"mass_fraction": 0.3, "density": 2.55}
    parts = load(glass, PORES | {"density": filling}, matrix_density=1.14).parts
    fibres, pores = (part.volume_fraction for part in parts)
    whole = 2.55 * fibres + filling * pores + 1.14 * (1 - fibres - pores)
    assert pores == 0.02 and 2.55 * fibres / whole == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"orientation_tensor": [70, 25, 5]}, "'glass', the diagonal .* must add up to 1"),
        ({"orientation_tensor": [0.7, 0.25, 0.05, 0, 0, 0.3]}, "has the eigenvalue -0.166"),
        ({"orientation_tensor": np.triu(SKEW).tolist()}, "must be symmetric"),
        ({"orientation_tensor": [[1, 0], [0]]}, "three rows of three numbers"),
        ({"orientation_tensor": {"xx": 1, "yy": 0}}, "lacks its component zz"),
        ({"orientation_tensor": [1, 0, 0], "axis": [0, 0, 1]}, "not both"),
        ({"aspect": 20}, "either a length or an aspect"),
        ({"shape": "ellipsoid"}, 'needs the shape "cylinder"'),
        ({"shape": "cube"}, '"shape" must be'),
        ({"length": {"mean": 250, "std": 100}}, "give a lognormal distribution"),
        ({"spread_degrees": 10}, "spread_degrees needs an axis"),
        ({"length": [100, -1]}, "length must be positive"),
        ({"length": {"values": [1, 2], "shares": [1]}}, "for each of its 2 values"),
        ({"length": {"values": [1, 2], "by": "area"}}, '"length.by" must be'),
        ({"mass_fraction": 0.3}, "not both"),
        ({"volume_fraction": None, "mass_fraction": 30}, "0.3 for 30 %"),
        ({"volume_fraction": None, "mass_fraction": 0.3}, '"matrix_density" is missing'),
        ({"volume_fraction": None}, "each of several phases needs"),
        ({"volume_fraction": 0.99}, "leaves no matrix"),
        ({"name": "Pores"}, "two phases are named"),
        ({"lenght": 3}, '"lenght" is none of the keys'),
    ],
)
def test_a_slip_is_named(load, change, message):
    with pytest.raises(te.InputError, match=message):
        load(GLASS | change, PORES)


def test_a_length_in_another_unit_gets_a_warning(load):
    slip, right = load(GLASS | {"length": 0.2}, PORES), load(GLASS | {"length": 200})
    assert "Are both in one unit?" in " ".join(te.characterize(slip).warnings)
    assert not right.warnings and "which is 20 times" in " ".join(right.notes)
    assert not load(without(GLASS, "length") | {"aspect": 0.02}).warnings


def test_version_1_does_not_take_what_a_released_reader_would_refuse(load):
    with pytest.raises(te.InputError, match='"phases" needs "version": 2'):
        load(GLASS, version=1)
