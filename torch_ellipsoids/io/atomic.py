"""Write files so that a failure at any point leaves the earlier ones whole."""

import os
import secrets
from collections.abc import Callable, Iterable, Mapping
from operator import methodcaller
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError
from ..progress import stage

Writer = Callable[[BinaryIO], object]


def writer_of(content: bytes) -> Writer:
    return methodcaller("write", content)


def check_destination(path: Path) -> None:
    """Raise an InputError if `path` plainly cannot be written. Creates nothing."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: {folder} is a file, not a folder")
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: no permission to write in {folder}")


def write_files(writers: Mapping[Path, Writer], stale: Iterable[Path] = ()) -> None:
    """Write every file under a temporary name; only then move them into place and drop `stale`."""
    drafts: dict[Path, Path] = {}
    try:
        with stage("writing files", len(writers) if len(writers) > 1 else None) as running:
            for path, write in writers.items():
                check_destination(path)
                path.parent.mkdir(parents=True, exist_ok=True)
                drafts[path] = path.with_name(f".{secrets.token_hex(6)}.part")
                with drafts[path].open("xb") as stream:
                    write(stream)
                    stream.flush()
                    os.fsync(stream.fileno())
                running.advance()
        for path, draft in drafts.items():
            draft.replace(path)
        for path in stale:
            path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def write_contents(folder: Path, contents: Mapping[str, bytes]) -> None:
    """`write_files` for files in one folder, by name."""
    write_files({folder / name: writer_of(data) for name, data in contents.items()})
