"""The commands and their flags. Nothing here imports more than the standard library."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break as soon as a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See {self.prog} --help.\n")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected numbers with commas between; got {text!r}"
        ) from None


def _lengths(text: str) -> float | list[float]:
    values = _numbers(text)
    return values[0] if len(values) == 1 else values


def _add_source_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("scans").add_argument
    add("--voxel-size", type=_lengths, metavar="S|Sx,Sy,Sz", help="default: 1")
    add("--unit", help="the name of the unit of length, such as um")
    add("--phase", type=_numbers, metavar="V[,V...]", help="the values that mark inclusions")
    add("--threshold", type=float, metavar="T", help="for a grey scan, with --dark or --bright")
    add("--dark", action="store_true", help="inclusions have value <= T")
    add("--bright", action="store_true", help="inclusions have value > T")
    add("--no-split", dest="split", action="store_false", help="leave touching particles joined")


def _add_cell_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the cell").add_argument
    add("--box", type=_lengths, metavar="L|Lx,Ly,Lz", help="its sides, in the source's unit")
    add("--scale", type=float, metavar="F", help="its side over the sample's")
    add("--count", type=int, metavar="N", help="the number of particles")
    add("--min-gap", type=float, metavar="G", help="default: a tenth of the smallest semi-axis")
    add("--volume-fraction", type=float, metavar="F", help="default: the source's")
    add = command.add_argument_group("the search").add_argument
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--method", choices=("auto", "paper"), help="paper: the published algorithm")
    add("--time-limit", type=float, metavar="S", help="then take the best valid cell so far")
    add("--tolerance", type=float, metavar="E", help="the S2 error that is enough; default: 0.01")
    add("--restarts", type=int, metavar="N", help="the most; default: until they stop helping")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="torch-ellipsoids",
        description="Build a small periodic cell of ellipsoids that matches a scan or a structure.",
        epilog="Exit status: 0 on success, 2 for bad input, 1 if no valid cell was found.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, job: str, output: str | None) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=job, description=f"{job[0].upper()}{job[1:]}.")
        if output:
            sub.add_argument("-o", "--output", type=Path, required=True, metavar=output)
        return sub

    source = {"type": Path, "help": "a scan, a structure or a saved target"}
    sub = command("reconstruct", "build a cell, and write its structure, STL and summary", "DIR")
    sub.add_argument("input", metavar="INPUT", **source)  # type: ignore[arg-type]
    _add_cell_flags(sub)
    _add_source_flags(sub)

    sub = command("characterize", "measure a sample's descriptors, and save them", "TARGET.npz")
    sub.add_argument("input", metavar="INPUT", **source)  # type: ignore[arg-type]
    _add_source_flags(sub)

    sub = command("export", "write a structure as .stl, .npy, .tif or .json", "FILE")
    sub.add_argument("input", type=Path, metavar="STRUCTURE.json")
    sub.add_argument("--resolution", type=int, metavar="N", help="voxels along the longest side")
    sub.add_argument("--mesh-size", type=float, metavar="H", help="the longest edge of a triangle")

    sub = command("compare", "compare a cell A with its source B", None)
    sub.add_argument("cell", metavar="A", **source)  # type: ignore[arg-type]
    sub.add_argument("source", metavar="B", **source)  # type: ignore[arg-type]
    _add_source_flags(sub)

    sub = command("demo", "generate a scan of particle chains, and reduce it to a cell", None)
    sub.add_argument("-o", "--output", type=Path, default=Path("demo"), metavar="DIR")
    return parser
