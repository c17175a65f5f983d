"""The command line. It parses and prints; the work is the library's."""

from __future__ import annotations

import json
import shlex
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from typing import Any

from ..errors import InputError, MeshError, NoValidCellError, ReconstructionWarning
from ..messages import telling_flags
from ..progress import showing_progress, stage
from .parser import build_parser
from .printing import Printer, say
from .starting import compiling_ahead, lasting_objects, wait_briefly

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def _run(options: Namespace, printer: Printer, own_process: bool) -> Any:
    """A caller that passes its own arguments keeps its process as it is."""
    with ExitStack() as setting:
        if own_process:
            wait_briefly()
            setting.enter_context(compiling_ahead(options.command))
        setting.enter_context(telling_flags())
        setting.enter_context(showing_progress(False if options.quiet else None))
        with stage("starting"), lasting_objects() if own_process else nullcontext():
            from . import commands  # It loads torch, which `--help` must not wait for.

        setting.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", ReconstructionWarning)  # The printer lists them.
        return getattr(commands, options.command)(options, printer)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    parser = build_parser()
    options = parser.parse_args(words)
    options.command_line = shlex.join([parser.prog, *words])
    printer = Printer(tables=not (options.json or options.quiet), remarks=not options.quiet)
    try:
        answer = _run(options, printer, own_process=arguments is None)
    except (InputError, MeshError, NoValidCellError) as error:
        say(f"error: {error}", sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except MemoryError:
        say("error: out of memory. Use a smaller cell, or a part of the scan (--roi).", sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted; no file was left half written", sys.stderr)
        return INTERRUPTED
    if options.json:
        print(json.dumps(answer))
    return 0
