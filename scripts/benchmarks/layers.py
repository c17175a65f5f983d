"""The layers, forward and backward: against dense autograd, the machine's limit, and a loop."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np
import torch
from independent.cells import Cell
from independent.sources import generate

import torch_ellipsoids as te

from .harness import Options, header, row

# The contenders take turns this often, so that the machine's noise hits all alike.
ROUNDS = 15
# Each turn lasts about this many seconds.
TURN = 0.1
# The additions and multiplications in the kernels' inner loops, for one ellipsoid and one mode.
FORWARD_OPERATIONS, BACKWARD_OPERATIONS = 10, 12
# A product of square matrices of this side runs at the processor's peak.
PEAK_SIDE = 768

Step = Callable[[], torch.Tensor]


def dense(cell: te.Ellipsoids, modes: int, real: bool = False) -> Step:
    """The sum as a user would write it, on half the spectrum, with form factors given."""
    line = torch.fft.fftfreq(2 * modes + 1, 1 / (2 * modes + 1), dtype=torch.float64)
    waves = 2 * torch.pi * torch.cartesian_prod(line, line, line[: modes + 1]) / cell.box
    g = (waves @ cell.rotations * cell.semi_axes[:, None]).norm(dim=-1).clamp(min=1e-3)
    factors = cell.volumes[:, None] / cell.box.prod() * 3 * (g.sin() - g * g.cos()) / g**3

    def spectrum() -> torch.Tensor:
        phases = cell.centers @ waves.T
        if real:
            return (factors * phases.cos()).sum(0) ** 2 + (factors * phases.sin()).sum(0) ** 2
        return (factors * torch.exp(-1j * phases)).sum(0).abs() ** 2

    return spectrum


def fused(source: Cell, modes: int, dtype: torch.dtype, threads: int | None = None) -> Step:
    cell, layer = te.Ellipsoids(*source).freeze_shapes().to(dtype), te.FourierS2(modes)

    def spectrum() -> torch.Tensor:
        if threads:
            torch.set_num_threads(threads)
        return layer(cell)

    return spectrum


def trained(step: Step) -> Callable[[], None]:
    return lambda: step().sum().backward()


def medians(steps: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The median seconds of each step."""
    times: dict[str, list[float]] = {name: [] for name in steps}
    for step in steps.values():  # Load or compile its kernels, and fill its cache.
        step()
    for _ in range(rounds):
        for name, step in steps.items():
            end = time.perf_counter() + TURN
            while (start := time.perf_counter()) < end:
                step()
                times[name].append(time.perf_counter() - start)
    return {name: float(np.median(values)) for name, values in times.items()}


def race(steps: dict[str, Step], rounds: int) -> None:
    """Print the median time of each step, and how much faster than the first it is."""
    found = medians({name: trained(step) for name, step in steps.items()}, rounds)
    for name, median in found.items():
        row(name, 1000 * median, next(iter(found.values())) / median)


def against_the_limit(source: Cell, modes: int, rounds: int) -> None:
    """The rate of arithmetic on one thread, beside that of a matrix product.

    The last row only reads the table of form factors twice, as every step must.
    """
    torch.set_num_threads(1)
    terms = len(source.centers) * (2 * modes + 1) ** 2 * (modes + 1)
    matrix, table = torch.rand(PEAK_SIDE, PEAK_SIDE), np.ones(terms, np.float32)
    peak, layer, reading = medians(
        {
            "peak": lambda: matrix @ matrix,
            "layer": trained(fused(source, modes, torch.float32)),
            "reading": lambda: (table.max(), table.min()),
        },
        rounds,
    ).values()
    most = 2 * PEAK_SIDE**3 / peak
    rate = (FORWARD_OPERATIONS + BACKWARD_OPERATIONS) * terms / layer
    header("float32, one thread", "ms", "share of the peak")
    row(f"control: a matrix product, {most / 1e9:.3g} GFLOP/s", 1000 * peak, 1.0)
    row(f"a whole step of `FourierS2`, {rate / 1e9:.3g} GFLOP/s", 1000 * layer, rate / most)
    row("only reading its table twice", 1000 * reading, "")


def in_batches(count: int, seed: int, rounds: int) -> None:
    """Each layer on a padded batch in float32, against a loop with one layer for each cell."""
    sizes = np.random.default_rng(seed).integers(20, 51, count).tolist()
    cells = [
        te.Ellipsoids(*generate("ellipsoids", n, 0.1, seed + k)).float()
        for k, n in enumerate(sizes)
    ]
    batch, distances = te.Ellipsoids.stack(cells), np.linspace(0, 0.4, 20) * float(cells[0].box[0])
    makers = {
        "`FourierS2`": lambda: te.FourierS2(8),
        "`RadialS2`": lambda: te.RadialS2(distances, 8),
        "`Voxelizer`": lambda: te.Voxelizer(16),
        "`ContactPenalty`": te.ContactPenalty,
    }

    def compare(name: str, frozen: bool) -> None:
        for cell in (batch, *cells):
            cell.freeze_shapes(frozen)
        whole, each = makers[name](), [(makers[name](), cell) for cell in cells]
        steps: dict[str, Step] = {
            "control: a loop over the cells": lambda: torch.stack([f(cell) for f, cell in each]),
            f"{name}, {'fixed' if frozen else 'trained'} shapes": lambda: whole(batch),
        }
        torch.testing.assert_close(*(step() for step in steps.values()))
        race(steps, rounds)

    threads = torch.get_num_threads()
    header(f"{count} cells of 20 to 50 ellipsoids, {threads} thread(s)", "ms", "speed")
    for name in makers:
        for frozen in (True, False):
            compare(name, frozen)


def layers(options: Options) -> None:
    count, modes, rounds = options.size((100, 16, ROUNDS), (10, 4, 1))
    source = generate("ellipsoids", count, 0.2, options.seed)
    cell = te.Ellipsoids(*source).freeze_shapes()
    steps = {
        "control: dense autograd, float64": dense(cell, modes),
        "the same with real sines and cosines": dense(cell, modes, real=True),
        "`FourierS2`, float64": fused(source, modes, torch.float64),
        "`FourierS2`, float32": fused(source, modes, torch.float32),
    }
    spectra = [step().detach().flatten().double() for step in steps.values()]
    torch.testing.assert_close(spectra[1:], spectra[:1] * 3, atol=1e-8, rtol=1e-4)
    header(f"{count} ellipsoids, {modes} modes", "ms", "speed")
    race(steps, rounds)
    threads = torch.get_num_threads()
    against_the_limit(source, modes, rounds)
    torch.set_num_threads(threads)
    in_batches(options.size(64, 2), options.seed, -(-rounds // 3))
    count, modes = options.size((1000, 24), (10, 4))
    source = generate("ellipsoids", count, 0.2, options.seed)
    for dtype in (torch.float32, torch.float64):
        header(f"{count:,} ellipsoids, {modes} modes, {dtype}", "ms", "speed")
        race({f"{n} thread(s)": fused(source, modes, dtype, n) for n in (1, 2)}, rounds)
    torch.set_num_threads(threads)
