import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
import reference
import torch
from torch import nn
from torch.autograd import gradcheck, gradgradcheck

import torch_ellipsoids as te

LAYERS = {
    "minkowski": te.MinkowskiFunctionals,
    "fourier": lambda: te.FourierS2((2, 1, 2)),
    "plain fourier": lambda: te.FourierS2((2, 1, 2), fused=False),
    "contact": lambda: te.ContactPenalty(0.3, length=0.2),
    "plain contact": lambda: te.ContactPenalty(0.3, length=0.2, fused=False),
}


class Applied(nn.Module):
    def __init__(self, layer, cell):
        super().__init__()
        self.layer, self.cell = layer, cell

    def forward(self):
        return self.layer(self.cell)


@pytest.mark.parametrize("name", LAYERS)
def test_gradcheck_on_a_sphere_a_spheroid_and_a_triaxial(name):
    centers, _, rotations, box = reference.arrays(reference.loose_cell(3, 1))
    semi_axes = [[0.2, 0.2, 0.2], [0.25, 0.15, 0.15], [0.3, 0.2, 0.1]]
    model = Applied(LAYERS[name](), te.Ellipsoids(centers, semi_axes, rotations, box))
    names, values = zip(*model.named_parameters(), strict=True)

    def apply(*values):
        return torch.func.functional_call(model, dict(zip(names, values, strict=True)))

    assert np.any(
        apply(*values)[0].detach().numpy()
        if name == "minkowski"
        else apply(*values).detach().numpy()
    )
    assert gradcheck(apply, values, atol=1e-7, rtol=1e-5)
    assert gradgradcheck(apply, values, fast_mode=True)


@pytest.mark.parametrize(
    "change",
    [
        lambda cell: cell.log_stretch.data.add_(0.1),
        lambda cell: cell.turn.data.add_(0.3),
        lambda cell: cell.box.mul_(1.1),
        lambda cell: cell.load_state_dict(reference.loose_cell(4, 9).state_dict()),
    ],
)
def test_the_cache_never_outlives_its_shapes(change):
    cell, layer = reference.loose_cell(4).freeze_shapes(), te.FourierS2(3)
    layer(cell)
    change(cell)
    np.testing.assert_allclose(layer(cell).detach(), reference.spectrum(cell, 3), rtol=1e-9)


def test_a_cache_made_without_gradients_does_not_hide_them_later():
    cell, layer = reference.loose_cell(4), te.FourierS2(3)
    with torch.inference_mode():
        layer(cell)
    layer(cell).sum().backward()
    assert all(parameter.grad.any() for parameter in cell.parameters())


def test_copies_pickles_and_casts():
    model = Applied(te.FourierS2(3), reference.loose_cell(4).freeze_shapes())
    wanted = model()
    assert torch.equal(copy.deepcopy(model)(), wanted)
    assert torch.equal(pickle.loads(pickle.dumps(model))(), wanted)
    single = model.to(torch.float32)()
    assert single.dtype == torch.float32
    torch.testing.assert_close(single, wanted.float())


def test_no_step_makes_a_semi_axis_negative_or_a_rotation_improper():
    cell = reference.loose_cell(5)
    (cell.semi_axes.sum() + cell.rotations[:, 0, 1].sum()).backward()
    torch.optim.SGD(cell.parameters(), lr=1e6).step()
    assert (cell.semi_axes > 0).all()
    np.testing.assert_allclose(cell.rotations.det().detach(), 1)


def test_adam_trains_a_shaken_cell_back():
    source = reference.packed_cell(6, 0.1)
    s2 = te.FourierS2(5)
    contact = te.ContactPenalty(0.0)
    cell, wanted = copy.deepcopy(source).freeze_shapes(), s2(source).detach()
    cell.centers.data += torch.from_numpy(np.random.default_rng(0).normal(0, 0.02, (6, 3)))
    before = reference.spectrum_error(cell, source)
    optimizer = torch.optim.Adam(cell.parameters(), 3e-3)
    for _ in range(150):
        optimizer.zero_grad()
        (1e6 * (s2(cell) - wanted).square().sum() + contact(cell)).backward()
        optimizer.step()
    assert reference.spectrum_error(cell, source) < 0.01 * before
    assert torch.equal(cell.semi_axes, source.semi_axes)


def test_angles_and_quaternions_round_trip():
    cell = reference.loose_cell(5)
    for again in (
        te.Ellipsoids.from_tait_bryan(cell.centers, cell.semi_axes, cell.tait_bryan),
        te.Ellipsoids.from_quaternions(cell.centers, cell.semi_axes, cell.quaternions),
    ):
        torch.testing.assert_close(again.rotations, cell.rotations)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"centers": [[0, np.nan, 0]]}, "ellipsoid 0: center .* not finite"),
        ({"semi_axes": [[1, 0, 1]]}, "must be positive"),
        ({"semi_axes": [1, 1, 1]}, "must have shape"),
        ({"rotations": [np.diag([1, 1, -1])]}, "left-handed"),
        ({"rotations": [np.ones((3, 3))]}, "not orthonormal"),
        ({"box": (1, -1, 1)}, "box must be"),
    ],
)
def test_bad_geometry_is_named(change, message):
    with pytest.raises(te.InputError, match=message):
        te.Ellipsoids(**{"centers": [[0, 0, 0]], "semi_axes": [[1, 1, 1]]} | change)


def test_importing_and_running_change_no_global_state():
    script = """
import logging, random, signal, sys, warnings, numpy, torch
torch.set_num_threads(3)
def state():
    return (torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled(),
        torch.get_rng_state().tolist(), numpy.random.get_state()[1].tolist(), random.getstate(),
        list(logging.root.handlers), logging.root.level, signal.getsignal(signal.SIGINT))
before = state()
import torch_ellipsoids as te
from torch_ellipsoids.demo import chains
te.reconstruct(chains(120, 0.1), scale=0.9, restarts=1)
cell = te.Ellipsoids([[0.2] * 3, [0.4] * 3], [[0.1] * 3] * 2)
for layer in te.FourierS2(1), te.ContactPenalty(), te.FunctionalDistance(cell):
    layer(cell).sum().backward()
assert state() == before and "torch._dynamo" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
