import copy

import pytest
import reference
import torch
from torch import func, nn
from torch.autograd.functional import hessian, jacobian
from torch.testing import assert_close

import torch_ellipsoids as te
from torch_ellipsoids.functional.contact import gaps as contact
from torch_ellipsoids.functional.fourier import grid as fourier_grid
from torch_ellipsoids.functional.fourier import spectrum as fourier

LAYERS = {
    "fourier": te.FourierS2((2, 1, 1)),
    "plain fourier": te.FourierS2((2, 1, 1), fused=False),
    "real space": te.FourierS2(1).real_space,
    "radial": te.RadialS2([0, 0.1, 0.3], 2),
    "directional": te.DirectionalS2([0, 0.2], [[1, 2, 0]], 2),
    "cluster": te.ClusterCorrelation(1),
    "voxelizer": te.Voxelizer((4, 3, 4), 0.5),
    "minkowski": lambda cell: te.MinkowskiFunctionals()(cell).w202,
    "distance": te.FunctionalDistance(reference.loose_cell(7, 5)),
    "contact": te.ContactPenalty(0.3),
    "plain contact": te.ContactPenalty(0.3, fused=False),
    "homogenize": lambda cell: te.homogenize(cell, 10, 4),
    "pores": lambda cell: te.homogenize(cell, 0, 4),
}
TWICE = [name for name in LAYERS if name not in ("homogenize", "pores")]

# Torch's own forward mode loads rules that it compiles with its deprecated TorchScript.
pytestmark = pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")


def same(found, wanted):
    scale = wanted.abs().max().item()
    assert_close(found, wanted, rtol=1e-7, atol=1e-9 * scale + 1e-14)


def batch():
    """Three cells with their own counts, boxes and numbers of close pairs."""
    cells = [reference.packed_cell(n, 0.2, n, box=(1, 1.1, 0.8 + n / 5)) for n in (3, 1, 2)]
    return te.Ellipsoids.stack(cells)


def tensors(row):
    return [values[row].detach() for values in batch()()]


def loss_of(name):
    return lambda *cell: LAYERS[name](te.Geometry(*cell)).add(1).square().sum()


def along_two(name):
    """The loss as a function of two numbers, which move centres and shapes."""
    centers, semi_axes, *rest = tensors(2)
    return lambda x: loss_of(name)(centers * (1 + x[0]), semi_axes * (1 + x[1] - x[0]), *rest)


@pytest.mark.parametrize("name", LAYERS)
def test_vmap_and_grad_in_either_order_equal_a_loop(name):
    whole, loss, everything = tensors(...), loss_of(name), (0, 1, 2, 3)
    same(func.vmap(LAYERS[name])(te.Geometry(*whole)), LAYERS[name](te.Geometry(*whole)))
    inner = func.vmap(func.grad(loss, everything))(*whole)
    outer = func.grad(lambda *cell: func.vmap(loss)(*cell).sum(), everything)(*whole)
    for row in range(3):
        *leaves, mask = tensors(row)
        value = loss(*(leaf.requires_grad_() for leaf in leaves), mask)
        wanted = torch.autograd.grad(value, leaves, materialize_grads=True)
        assert wanted[1].any()
        for first, second, each in zip(inner, outer, wanted, strict=True):
            same(first[row], each)
            same(second[row], each)


@pytest.mark.parametrize("name", LAYERS)
def test_jacobians_in_both_modes_equal_autograds(name):
    centers, semi_axes, *rest = tensors(2)

    def layer(x):
        return LAYERS[name](te.Geometry(centers * x[0], semi_axes * x[1:], *rest))

    x = torch.ones(4).double()
    same(func.jacrev(layer)(x), wanted := jacobian(layer, x))
    same(func.jacfwd(layer)(x), wanted)


@pytest.mark.parametrize("name", TWICE)
def test_hessians_in_every_order_of_modes_equal_autograds(name):
    loss, x = along_two(name), torch.zeros(2).double()
    wanted = hessian(loss, x)
    assert wanted.any()
    for outer in (func.jacrev, func.jacfwd):
        for inner in (func.jacrev, func.jacfwd):
            same(outer(inner(loss))(x), wanted)


@pytest.mark.parametrize("outer", [func.jacrev, func.jacfwd])
@pytest.mark.parametrize("inner", [func.jacrev, func.jacfwd])
def test_homogenize_refuses_a_second_derivative(outer, inner):
    with pytest.raises(RuntimeError, match="only once"):
        outer(inner(along_two("homogenize")))(torch.zeros(2).double())


def test_images_under_vmap_and_grad():
    images = torch.rand(3, 4, 2, 3, generator=torch.Generator().manual_seed(0)).double()
    found = func.vmap(func.grad(lambda image: te.homogenize(image, 1e3).trace()), 2)(images)
    te.homogenize(images.requires_grad_().movedim(2, 0), 1e3).diagonal(0, 1, 2).sum().backward()
    same(found, images.grad.movedim(2, 0))


class Model(nn.Module):
    def __init__(self, name, cell):
        super().__init__()
        self.layer, self.cell = LAYERS[name], cell

    def forward(self):
        return self.layer(self.cell).add(1).square().sum()


@pytest.mark.parametrize("name", LAYERS)
def test_an_ensemble_of_modules_has_the_gradients_of_each(name):
    models = [Model(name, reference.packed_cell(2, 0.2, seed)) for seed in range(2)]
    models[1].cell.unit = "um"
    parameters, buffers = func.stack_module_state(models)
    base = copy.deepcopy(models[0]).to("meta")

    def loss(*state):
        return func.functional_call(base, state)

    found = func.vmap(func.grad(loss))(parameters, buffers)
    func.vmap(loss)(parameters, buffers).sum().backward()
    for row, model in enumerate(models):
        wanted = torch.autograd.grad(model(), list(model.parameters()), materialize_grads=True)
        for key, each in zip(parameters, wanted, strict=True):
            same(found[key][row], each)
        same(parameters["cell.log_stretch"].grad[row], wanted[1])


@pytest.mark.parametrize("name", LAYERS)
def test_a_constant_cell_inside_a_transform(name):
    cell, weights = reference.packed_cell(2, 0.2), torch.ones(2).double()
    wanted = LAYERS[name](cell).sum()
    for transform in (func.vmap, func.jacrev):
        same(transform(lambda w: w * LAYERS[name](cell).sum())(weights).sum() / 2, wanted)


@pytest.mark.parametrize("exact", [True, False])
def test_first_derivatives_take_the_kernels_and_the_cache(exact, monkeypatch):
    monkeypatch.setattr(fourier, "plain_sum", None)
    monkeypatch.setattr(contact, "plain_distances", None)
    monkeypatch.setattr(fourier_grid, "RECOMPUTING_COST", 1e9)
    monkeypatch.setattr(fourier_grid, "GRID_COST", -1e9)
    cell, layer = reference.loose_cell(20), te.FourierS2(6, exact=exact)

    def loss(parameters):
        made = func.functional_call(cell, parameters)
        return 1e6 * layer(made).square().sum() + te.ContactPenalty(0.1)(made)

    parameters = dict(cell.named_parameters())
    loss(parameters).backward()
    for key, found in func.grad(loss)(parameters).items():
        same(found, parameters[key].grad)
    cell.freeze_shapes()
    func.grad(loss)({"centers": cell.centers})
    cache = layer._cache
    found = func.vmap(func.grad(loss))({"centers": cell.centers.expand(2, -1, -1)})["centers"]
    same(found[1], cell.centers.grad)
    assert layer._cache is cache
    assert isinstance(cache.transform.sum.summation, fourier_grid.GridSum) != exact
    for kept in (*cache.sources, *cache.transform.shapes, cache.transform.box):
        assert func.debug_unwrap(kept) is kept and not kept.requires_grad


def test_cells_can_be_padded_under_vmap():
    centers, *shapes, box, _ = tensors(0)

    def spectra(centers):
        cells = [te.Geometry(*(x[:n] for x in (centers, *shapes)), box) for n in (3, 2)]
        return LAYERS["fourier"](te.Geometry.padded(cells))

    both = torch.stack([centers, centers / 2])
    same(func.vmap(spectra)(both), torch.stack([spectra(one) for one in both]))
