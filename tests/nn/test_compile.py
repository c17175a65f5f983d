import reference
import torch

import torch_ellipsoids as te
from torch_ellipsoids.functional.fourier import spectrum


def total(*results):
    return sum(values.add(1).square().sum() for values in results)


def train(loss, cell, backend="aot_eager", **options):
    """Compare three steps with eager mode's. Only the first may compile."""
    compiled = torch.compile(loss, backend=backend, **options)
    leaves = [parameter for parameter in cell.parameters() if parameter.requires_grad]
    for stance in ("default", "fail_on_recompile", "fail_on_recompile"):
        with torch.compiler.set_stance(stance):
            found = total(compiled(cell))
        wanted = total(loss(cell))
        torch.testing.assert_close(found, wanted, rtol=1e-12, atol=0)
        slopes = [torch.autograd.grad(value, leaves) for value in (found, wanted)]
        torch.testing.assert_close(*slopes, rtol=1e-9, atol=1e-12)
        for leaf in leaves:
            leaf.data += 0.02 * torch.randn(leaf.shape, generator=torch.Generator().manual_seed(0))


def test_all_layers_make_one_graph_for_a_padded_batch():
    layers = [
        te.FourierS2(1).real_space,
        te.RadialS2([0, 0.3], 1),
        te.DirectionalS2([0, 0.2], modes=1),
        te.ClusterCorrelation(1),
        te.Voxelizer((4, 3, 4), 0.5),
        te.FunctionalDistance(reference.loose_cell(7, 5)),
        te.ContactPenalty(0.3),
    ]
    functionals = te.MinkowskiFunctionals()

    def loss(batch):
        made = batch()
        return total(*(layer(made) for layer in layers), *functionals(made))

    batch = te.Ellipsoids.stack([reference.packed_cell(n, 0.2, n) for n in (3, 1)])
    train(loss, batch, "eager", fullgraph=True)  # Tracing this backward pass too would be slow.


def test_frozen_shapes_are_tabulated_once(monkeypatch):
    made, make = [], spectrum.summation_of
    monkeypatch.setattr(spectrum, "summation_of", lambda *a: made.append(a) or make(*a))
    train(te.FourierS2((2, 1, 3)), reference.loose_cell(4).freeze_shapes(), fullgraph=True)
    assert len(made) == 2  # For the compiled layer, and for the eager one.


def test_a_solver_runs_between_two_graphs():
    train(lambda cell: te.homogenize(cell, 10, 4), reference.packed_cell(3, 0.2).freeze_shapes())
