"""The commands and their arguments. Nothing here imports more than the standard library."""

from __future__ import annotations

import argparse
import itertools
import os
import re
import sys
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .flags import (
    FIBRES_FLAG,
    MATERIALS_FLAG,
    add_cell_flags,
    add_export_flags,
    add_source_flags,
    number_list,
)

# At this column, all but the longest flags share a line with their help.
HELP_COLUMN = 28
# argparse takes the width of the list of commands from this word, and not from their names.
COMMAND_WORD = "COMMAND".ljust(14)
# A usage line has only these, since the flags follow in their groups anyway.
REQUIRED_WORDS = {
    "reconstruct": "INPUT -o DIR",
    "characterize": "INPUT -o TARGET.npz",
    "properties": "INPUT (--materials FILE.toml | --elastic E,nu,E,nu)",
    "export": "STRUCTURE.json -o FILE",
    "compare": "A B",
}
EXAMPLES = """

Most sources need only a few flags:
  a grey scan      scan.tif --threshold 60 --dark --voxel-size 1.5 --unit um
  a table          particles.csv
  a micrograph     image.png --voxel-size 0.2 --unit um
  a fibre scan     scan.tif --fibres
  two phases       scan.tif --phase grains=1 --phase pores=2"""


def _fibres_apart(words: list[str]) -> list[str]:
    """In `--fibres scan.tif`, the file is the input, and not the name of a phase."""
    # A folder may well have the name of a phase.
    phased = any(word.startswith("--phase") for word in words)
    is_input, kept = os.path.isfile if phased else os.path.exists, list(words)
    for k, (word, following) in enumerate(itertools.pairwise(words)):
        if word in FIBRES_FLAG and is_input(following):
            kept[k] = f"{word}="
    return kept


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break as soon as a flag is added.
        layout = partial(argparse.RawDescriptionHelpFormatter, max_help_position=HELP_COLUMN)
        super().__init__(allow_abbrev=False, formatter_class=layout, **options)
        # Otherwise only a lone negative number is a value, and "-1,0,0" is taken for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = list(sys.argv[1:] if args is None else args)
        first = words[0].partition("=")[0] if words else ""
        if self._subparsers and first.startswith("-") and first not in self._option_string_actions:
            self.error(f"the command comes first, and flags such as {first} follow it")
        return super().parse_known_args(_fibres_apart(words), namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(
            2, f"error: {message.replace(COMMAND_WORD, 'COMMAND')}. See {self.prog} --help.\n"
        )


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="torch-ellipsoids",
        usage="%(prog)s COMMAND ...    (COMMAND --help lists its flags)",
        description="Build a small periodic cell that matches a scan, a micrograph or a table.",
        epilog="Exit status: 0 on success, 2 for bad input, 1 for no valid cell or mesh.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(
        title="commands", dest="command", required=True, metavar=COMMAND_WORD, prog=parser.prog
    )

    def command(name: str, job: str, output: str | None) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=job, description=f"{job[0].upper()}{job[1:]}.")
        if output:
            sub.add_argument(
                "-o", "--output", type=Path, required=True, metavar=output, help="where to write"
            )
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
        sub.add_argument(
            "-q", "--quiet", action="store_true", help="print only warnings and errors"
        )
        return sub

    source: dict[str, Any] = {
        "type": Path,
        "help": "a scan, micrograph, table, mesh, distribution, structure or target",
    }
    inputs = source | {"nargs": "+", "metavar": "INPUT"}
    sub = command(
        "reconstruct", "build a cell, and write it with its STL, summary and report", "DIR"
    )
    sub.description = f"{sub.description}{EXAMPLES}"
    sub.add_argument("input", **inputs)
    sub.add_argument("--plots", action="store_true", help="also write the report's plots as PNG")
    add_cell_flags(sub)
    add_source_flags(sub)

    sub = command("characterize", "measure a sample's descriptors, and save them", "TARGET.npz")
    sub.add_argument("input", **inputs)
    sub.add_argument(
        "--recoverable", action="store_true", help="keep the S2 that recovers over 600 ellipsoids"
    )
    add_source_flags(sub)

    sub = command("properties", "compute the stiffness, expansion and conductivity", None)
    sub.add_argument("input", metavar="INPUT", type=Path, help="a structure, scan or table")
    add = sub.add_mutually_exclusive_group(required=True).add_argument
    add("--materials", **MATERIALS_FLAG, help="a table for the matrix and for each phase")
    add(
        "--elastic",
        type=number_list,
        metavar="E,nu,E,nu",
        help="of the matrix and each phase; E = 0 is a void",
    )
    add = sub.add_argument
    add("--resolution", type=int, metavar="N", help="voxels along the longest side")
    add(
        "-o",
        "--output",
        type=Path,
        action="append",
        metavar="FILE",
        help=".inp: a material card; .vti: the local fields",
    )
    add(
        "--strain",
        type=number_list,
        metavar="xx,yy,zz,xy,xz,yz",
        help="for those fields; default: 0.001 along x",
    )
    add_source_flags(sub)

    sub = command("export", "write a structure as a mesh, an image or a table", "FILE")
    sub.add_argument("input", type=Path, metavar="STRUCTURE.json")
    add_export_flags(sub)

    sub = command("compare", "compare a cell A with its source B", None)
    sub.add_argument("cell", metavar="A", **source)
    sub.add_argument("source", metavar="B", **source)
    sub.add_argument(
        "--contrast", type=float, metavar="C", help="also homogenize, with inclusions of C, or 0"
    )
    sub.add_argument("--materials", **MATERIALS_FLAG, help="also compare their properties")
    add_source_flags(sub)

    sub = command("demo", "generate a scan of particle chains, and reduce it to a cell", None)
    sub.add_argument("-o", "--output", type=Path, default=Path("demo"), metavar="DIR")
    for name, required in REQUIRED_WORDS.items():
        commands.choices[name].usage = f"%(prog)s {required} [FLAGS]"
    return parser
