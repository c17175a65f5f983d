"""Measure the figures of docs/benchmarks.md, and print them as Markdown tables.

Sources and error measures come from `cases.py` and `referee.py` in the folder `--shared`, which
share no code with the package. Times are for a warm process.
"""

from __future__ import annotations

import argparse
import importlib
import platform
import sys
import warnings
from pathlib import Path

import torch

import torch_ellipsoids as te

SECTIONS = {
    "layers": "layers",
    "recovery": "recovery",
    "largest": "recovery",
    "usual": "matching",
    "dense": "matching",
    "restarts": "matching",
    "scaling": "scaling",
    "peers": "peers",
    "measuring": "scans",
    "large": "scans",
    "homogenization": "training",
    "refinement": "training",
    "throughput": "training",
    "startup": "startup",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="+", choices=[*SECTIONS, "all"])
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[2] / "shared")
    parser.add_argument("--seed", type=int, default=100, help="the first seed")
    parser.add_argument("--plot", type=Path, help="where `scaling` saves time against count")
    parser.add_argument("--peer-python", help="for `peers`: an interpreter that has microstructpy")
    options = parser.parse_args()
    if not (options.shared / "referee.py").exists():
        parser.error(f"{options.shared} holds no referee.py; give --shared")
    sys.path.append(str(options.shared))
    sys.dont_write_bytecode = True
    warnings.simplefilter("ignore", te.ReconstructionWarning)
    print(f"{platform.machine()}, {torch.get_num_threads()} threads, torch {torch.__version__}")
    for name in SECTIONS if "all" in options.sections else options.sections:
        print(f"\n## {name}\n")
        getattr(importlib.import_module(f"benchmarks.{SECTIONS[name]}"), name)(options)


if __name__ == "__main__":
    main()
