import gc
import os
from pathlib import Path

import pytest
import torch

from torch_ellipsoids.cli.starting import GARBAGE_THRESHOLD

DATA_VARIABLE = "TORCH_ELLIPSOIDS_DATA"
DATA = Path(os.environ.get(DATA_VARIABLE) or Path(__file__).parents[2] / "shared/data").absolute()


def pytest_collection_finish():
    """Torch and the other libraries are millions of objects, and none of them is garbage."""
    gc.freeze()
    gc.set_threshold(GARBAGE_THRESHOLD)


@pytest.fixture(autouse=True)
def unchanged_threads():
    """A thread count that leaked would slow the later tests, and change their cells."""
    before = torch.get_num_threads()
    yield
    after = torch.get_num_threads()
    torch.set_num_threads(before)
    assert after == before


@pytest.fixture
def real_file():
    """Finds one of the real files that docs/installing.md lists, or skips the test."""

    def find(name):
        if not (DATA / name).exists():
            pytest.skip(f"set {DATA_VARIABLE} to a folder that holds {name}")
        return DATA / name

    return find
