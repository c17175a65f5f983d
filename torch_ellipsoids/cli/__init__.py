"""The command line. It parses and prints; the work is the library's."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence

from ..errors import InputError, MeshError, NoValidCellError, ReconstructionWarning
from .parser import build_parser

BAD_INPUT, NO_VALID_CELL, INTERRUPTED = 2, 1, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    options = build_parser().parse_args(arguments)
    try:
        from . import commands  # It loads torch, which `--help` must not wait for.

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ReconstructionWarning)  # The summary lists them.
            getattr(commands, options.command)(options)
    except (InputError, MeshError, NoValidCellError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else NO_VALID_CELL
    except MemoryError:
        print("error: out of memory. Use a smaller cell or a smaller scan.", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted; earlier output is unchanged", file=sys.stderr)
        return INTERRUPTED
    return 0
