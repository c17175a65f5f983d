from functools import partial

import numpy as np
import pytest
import reference
import torch
from scipy.special import spherical_jn

import torch_ellipsoids as te
from torch_ellipsoids import functional
from torch_ellipsoids.functional.fourier import (
    correlations,
    slabs,
    spreading_kernels,
    synthesis,
    table_kernels,
)
from torch_ellipsoids.functional.fourier import sums as fourier_sums
from torch_ellipsoids.functional.fourier.grid import (
    MEASURING_GRID,
    SEARCH_GRID,
    GridSum,
    fastest_sum,
)
from torch_ellipsoids.functional.fourier.kernels import sloped_tables
from torch_ellipsoids.functional.fourier.real_space import series_on_grid
from torch_ellipsoids.functional.fourier.spectrum import cell_units, form_factors
from torch_ellipsoids.functional.fourier.sums import DirectSum


def units(cell):
    centers, semi_axes, rotations, box = (t.detach() for t in cell.geometry())
    return (centers / box).numpy(), *(t.numpy() for t in cell_units(semi_axes, rotations, box))


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("modes", [5, (3, 7, 2), (0, 2, 0)])
def test_spectrum_against_the_obvious_sum(fused, modes):
    cell = reference.loose_cell(7)
    found = functional.s2_spectrum(*cell.geometry(), modes, fused).detach()
    np.testing.assert_allclose(found, reference.spectrum(cell, modes), rtol=1e-10, atol=1e-20)


def test_spectrum_against_the_fft_of_a_voxel_image():
    cell = reference.packed_cell(5, 0.15, box=(1, 1.25, 0.75))
    voxels = np.abs(np.fft.rfftn(reference.image(cell, (96, 120, 72)), norm="forward")) ** 2
    low = np.r_[0:4, -3:0]
    found = functional.s2_spectrum(*cell.geometry(), 3).detach()
    np.testing.assert_allclose(found, voxels[np.ix_(low, low, range(4))], atol=3e-5)


def test_real_space_s2_of_one_sphere_is_its_lens_volume():
    cell = te.Ellipsoids([[0.1, 0.2, 0.3]], [[0.2] * 3])
    s2 = te.FourierS2(40).real_space(cell, 100).detach().numpy()
    r = np.arange(5, 50) / 100
    lens = np.pi / 12 * (0.8 + r) * np.maximum(0.4 - r, 0) ** 2
    np.testing.assert_allclose(s2[5:50, 0, 0], lens, atol=3e-5)
    with pytest.raises(te.InputError, match="grid must be at least"):
        te.FourierS2(4).real_space(cell, 8)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-11), (torch.float32, 2e-4)])
def test_kernel_gradients_equal_the_twins(dtype, tolerance):
    gradients = []
    for fused in (True, False):
        cell = reference.loose_cell(60).to(dtype if fused else torch.float64)
        spectrum = te.FourierS2(10, fused)(cell)
        (spectrum * torch.linspace(-1, 2, spectrum.numel()).view_as(spectrum)).sum().backward()
        gradients.append([p.grad for p in cell.parameters()])
    for found, wanted in zip(*gradients, strict=True):
        np.testing.assert_allclose(found, wanted, atol=tolerance * wanted.abs().max().item())


def test_a_table_too_large_to_keep_gives_the_same_sum(monkeypatch):
    positions, spans, shares = units(reference.loose_cell(11))
    kept = DirectSum(spans, shares, (4, 4, 4), float)
    monkeypatch.setattr(fourier_sums, "BLOCK_BYTES", 1)
    blocked = DirectSum(spans, shares, (4, 4, 4), float, reuse=False)
    upstream = kept.transform(positions)
    np.testing.assert_allclose(blocked.transform(positions), upstream, atol=1e-16)
    found, wanted = (s.position_gradient(positions, upstream) for s in (blocked, kept))
    np.testing.assert_allclose(found, wanted, atol=1e-16)


@pytest.mark.parametrize("modes", [(14, 14, 14), (9, 17, 12)])
def test_the_grid_agrees_with_the_direct_sum(modes):
    positions, spans, shares = units(reference.loose_cell(200, size=0.05))
    direct, grid = (kind(spans, shares, modes, np.float32) for kind in (DirectSum, GridSum))
    upstream = direct.transform(positions + 0.01) - direct.transform(positions)
    for measure in (
        lambda s: s.transform(positions),
        lambda s: s.transform(positions, np.arange(5, 50)),
        lambda s: s.position_gradient(positions, upstream),
        lambda s: s.strength_gradient(positions, upstream),
    ):
        assert np.linalg.norm(measure(grid) - measure(direct)) < 1e-2 * np.linalg.norm(
            measure(direct)
        )


@pytest.mark.parametrize(("fineness", "tolerance"), [(MEASURING_GRID, 2e-3), (SEARCH_GRID, 1e-2)])
@pytest.mark.parametrize("stretch", [(1, 1, 1), (12, 1, 1)])
def test_coarser_grids_keep_the_spectrum_even_of_fibres_longer_than_the_cell(
    fineness, tolerance, stretch
):
    centers, semi_axes, rotations, box = reference.arrays(reference.loose_cell(40, size=0.07))
    positions, *shapes = units(te.Ellipsoids(centers, semi_axes * stretch, rotations, box))
    sums = GridSum(*shapes, (12,) * 3, np.float32, fineness), DirectSum(*shapes, (12,) * 3, float)
    found, wanted = ((s.transform(positions) ** 2).sum(0).ravel()[1:] for s in sums)
    assert np.linalg.norm(found - wanted) < tolerance * np.linalg.norm(wanted)


def test_the_grid_does_not_depend_on_how_its_work_is_divided(monkeypatch):
    positions, spans, shares = units(reference.loose_cell(100, size=0.1))
    grid, results = GridSum(spans, shares, (6, 5, 4), np.float32), []
    for parts in (1, 5):
        monkeypatch.setattr(spreading_kernels, "thread_count", lambda *_, parts=parts: parts)
        transform = grid.transform(positions)
        results.append(
            np.r_[transform.ravel(), grid.position_gradient(positions, transform).ravel()]
        )
    assert np.array_equal(*results)


@pytest.mark.parametrize("slab", [300, 2**20])
def test_a_series_is_summed_as_numpys_inverse_fft_does(slab, monkeypatch):
    monkeypatch.setattr(synthesis, "SLAB_POINTS", slab)
    rng, whole = np.random.default_rng(0), np.zeros((10, 8, 7), complex)
    series = rng.normal(size=(7, 5, 5)) + 1j * rng.normal(size=(7, 5, 5))
    whole[np.ix_(np.r_[0:4, -3:0], np.r_[0:3, -2:0], range(5))] = series
    wanted = np.fft.irfftn(whole, norm="forward")
    np.testing.assert_allclose(synthesis.synthesize(series, (10, 8, 12)), wanted, atol=1e-4)


def test_the_sum_is_chosen_by_size():
    for count, modes, kind in ((50, 8, DirectSum), (3000, 36, GridSum)):
        _, spans, shares = units(reference.loose_cell(count, size=0.3 / count ** (1 / 3)))
        assert type(fastest_sum(spans, shares, (modes,) * 3, np.float32)) is kind


def test_threads_change_nothing_but_rounding():
    cell = reference.loose_cell(300, size=0.05)
    threads = torch.get_num_threads()
    results = []
    try:
        for count in (1, 2):
            torch.set_num_threads(count)
            loss = te.FourierS2(8)(cell).square().sum() + 1e-6 * te.ContactPenalty(0.1)(cell)
            results.append(torch.autograd.grad(loss, list(cell.parameters())))
    finally:
        torch.set_num_threads(threads)
    torch.testing.assert_close(*results, rtol=1e-9, atol=1e-15)


def test_the_form_factor_and_its_slope_against_bessel_functions():
    g = np.r_[1e-7, 1e-3, np.linspace(0.01, 40, 4000), np.pi * np.arange(1, 60) / 2]
    spans = g[:, None, None] ** 2 * np.eye(3)
    values, slopes = sloped_tables(spans, np.ones(len(g)), (0, 0, 1), np.dtype(float))[:, :, 0, 0]
    assert (values[:, 0] == 1).all() and slopes[:, 0] == pytest.approx(-0.1, rel=1e-15)
    np.testing.assert_allclose(values[:, 1], 3 * spherical_jn(1, g) / g, rtol=4e-15, atol=1e-15)
    wanted = -1.5 * spherical_jn(2, g) / g**2
    np.testing.assert_allclose(slopes[:, 1], wanted, rtol=1e-14, atol=2e-16)


@pytest.mark.parametrize("modes", [(70, 75, 1), (3, 60, 0), (60, 0, 3)])
def test_slabs_give_the_obvious_sum_to_rounding(modes, monkeypatch):
    cell, widths = reference.loose_cell(40, size=0.02), []
    positions, spans, shares = units(cell)
    monkeypatch.setattr(slabs, "FACTOR_NODES", 1e6)  # Slabs then pay for few ellipsoids too.
    interpolation = slabs.interpolation
    monkeypatch.setattr(slabs, "interpolation", lambda *a: widths.append(a) or interpolation(*a))
    found = slabs.untabulated_sum(spans, shares, positions + np.array([2, -1, 0]), modes)
    assert {highest for highest, width in widths if width < 1} == {m for m in modes if m >= 60}
    wanted = functional.fourier_coefficients(*cell.geometry(), modes, fused=False).detach()
    np.testing.assert_allclose(found, wanted, rtol=0, atol=2e-14 * shares.sum())


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_frozen_shapes_take_a_short_cut_to_the_same_derivatives(dtype):
    cells = [reference.loose_cell(count, count) for count in (5, 2)]
    for cell in (cells[0], te.Ellipsoids.stack(cells)):
        cell.to(dtype).freeze_shapes()
        results = []
        for fused in (True, False):
            loss = te.FourierS2((3, 2, 4), fused)(cell).add(1e-4).log().sum()
            (first,) = torch.autograd.grad(loss, cell.centers, retain_graph=True)
            (again,) = torch.autograd.grad(loss, cell.centers, create_graph=True)
            results.append([loss, first, *torch.autograd.grad(again.square().sum(), cell.centers)])
        for found, wanted in zip(*results, strict=True):
            assert (found - wanted).norm() < 2000 * torch.finfo(dtype).eps * wanted.norm()


@pytest.mark.parametrize("way", ["two threads", "small blocks", "no room", "not exact"])
def test_every_way_to_sum_a_batch_equals_the_twin(way, monkeypatch):
    batch = te.Ellipsoids.stack([reference.loose_cell(count, count) for count in (5, 1, 8, 3)])
    batch.mask[1] = False
    if way == "two threads":
        monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
        monkeypatch.setattr(table_kernels, "TERMS_PER_THREAD", 1)
    if way == "small blocks":
        monkeypatch.setattr(table_kernels, "PHASE_BYTES", 3 * 5 * 5 * 16)
    if way == "no room":
        monkeypatch.setattr(fourier_sums, "TABLE_BYTES", 1)
        monkeypatch.setattr(fourier_sums, "BLOCK_BYTES", 1)
    results = []
    for fused in (True, False):
        spectra = te.FourierS2((3, 2, 4), fused, exact=way != "not exact")(batch)
        loss = (spectra * torch.linspace(-1, 2, spectra.numel()).view_as(spectra)).sum()
        results.append([spectra, *torch.autograd.grad(loss, list(batch.parameters()))])
    torch.testing.assert_close(*results, rtol=1e-9, atol=1e-15)


def test_the_fused_cluster_spectrum_equals_its_twin(monkeypatch):
    monkeypatch.setattr(correlations, "CACHED_TERMS", 2 * 7 * 5 * 5)
    cell, results = reference.loose_cell(5), []
    cell.box.requires_grad_()
    for summed in (functional.cluster_spectrum, partial(correlations.summed_squares, form_factors)):
        spectrum = summed(*cell.geometry()[1:], (3, 2, 4))
        loss = (spectrum * torch.linspace(-1, 2, spectrum.numel()).view_as(spectrum)).sum()
        results.append(
            [spectrum, *torch.autograd.grad(loss, [cell.log_stretch, cell.turn, cell.box])]
        )
    torch.testing.assert_close(*results, rtol=1e-9, atol=1e-17)


def test_a_series_on_a_grid_equals_the_fft():
    parts = te.FourierS2((2, 3, 1)).transform(reference.loose_cell(3)).detach()
    fine = functional.real_space_s2(torch.complex(*parts), (10, 8, 6))
    torch.testing.assert_close(series_on_grid(parts, (10, 8, 6)), fine)
    torch.testing.assert_close(series_on_grid(parts, (5, 4, 3), True), fine[1::2, 1::2, 1::2])
