"""Turn and move ellipsoids by gradient, until the cell is stiffer along z by a wanted factor."""

from __future__ import annotations

import argparse
from pathlib import Path

import torch
from scipy import stats

import torch_ellipsoids as te

MATERIALS = te.Material(young=3e3, poisson=0.35), te.Material(young=72e3, poisson=0.22)
GAP = 0.02


def anisotropy(found: te.Properties) -> torch.Tensor:
    """Young's modulus along z over those along x and y."""
    young = found.constants.young
    return young[2] / young[:2]


def main(output: Path, wanted: float = 1.2, steps: int = 40, resolution: int = 24) -> torch.Tensor:
    grains = te.population(diameter=stats.lognorm(0.1), aspect=2.5)
    cell = te.reconstruct(grains, count=8, box=1, volume_fraction=0.15, min_gap=GAP).ellipsoids
    contact = te.ContactPenalty(min_gap=GAP, length=0.1)

    # The particles keep their shapes, and so the volume fraction stays.
    optimizer = torch.optim.Adam(
        [{"params": [cell.turn], "lr": 0.15}, {"params": [cell.centers], "lr": 0.01}],
        betas=(0.6, 0.99),
    )
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for step in range(steps):
        optimizer.zero_grad()
        ratios = anisotropy(te.properties(cell, MATERIALS, resolution, errors=False))
        loss = 100 * (ratios - wanted).square().sum() + 10 * contact(cell)
        loss.backward()
        optimizer.step()
        schedule.step()
        if step % 10 == 0:
            print(f"step {step}: Ez / Ex and Ez / Ey are {ratios.detach().numpy().round(3)}")

    cell = te.separate(cell, min_gap=GAP)  # A penalty alone leaves small overlaps.
    te.export(cell, output / "designed.json")
    with torch.no_grad():
        checked = te.properties(cell, MATERIALS, 2 * resolution)
    print(f"on a grid twice as fine: {anisotropy(checked).numpy().round(3)}; wanted {wanted}")
    return anisotropy(checked)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("out"))
    parser.add_argument("--wanted", type=float, default=1.2, help="Ez over Ex and Ey")
    main(**vars(parser.parse_args()))
