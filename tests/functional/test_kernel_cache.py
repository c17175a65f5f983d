import runpy

import numpy as np
import pytest

from torch_ellipsoids import kernel_files
from torch_ellipsoids.functional import jit

SOURCE = """
from torch_ellipsoids.functional.jit import kernel

FACTOR = {}

@kernel
def scaled(values):
    return FACTOR * values[0]
"""


@pytest.fixture
def loaded(tmp_path, monkeypatch):
    """Makes the kernel anew, as another process would, with a cache folder of its own."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "example.py"

    def load(factor):
        kernel_files.kernel_folder.cache_clear()
        kernel_files.edition.cache_clear()
        source.write_text(SOURCE.format(factor))
        return runpy.run_path(str(source))["scaled"]

    yield load
    kernel_files.kernel_folder.cache_clear()


def test_a_kernel_is_kept_for_its_types_and_its_source(loaded, tmp_path):
    first = loaded(2)
    assert not kernel_files.has_kernels(tmp_path / "example.py")
    assert first(np.array([1.5])) == 3 and first(np.array([4])) == 8
    assert kernel_files.has_kernels(tmp_path / "example.py")
    again = loaded(2)
    assert again(np.array([5])) == 10 and again(np.array([0.25])) == 0.5
    assert len(again.stats.cache_hits) == 2 and not again.stats.cache_misses
    changed = loaded(3)
    assert not kernel_files.has_kernels(tmp_path / "example.py")
    assert changed(np.array([1.5])) == 4.5


def test_a_damaged_file_is_compiled_again(loaded, tmp_path):
    loaded(2)(np.ones(1))
    (file,) = (tmp_path / "cache").rglob("*.nbc")
    file.write_bytes(file.read_bytes()[:-100] + bytes(100))
    again = loaded(2)
    assert again(np.ones(1)) == 2 and again.stats.cache_misses
    mended = loaded(2)
    assert mended(np.ones(1)) == 2 and not mended.stats.cache_misses


def test_other_rounding_is_another_kernel(loaded, monkeypatch):
    loaded(2)(np.ones(1))
    monkeypatch.setattr(jit, "FAST_MATH", False)
    strict = loaded(2)
    assert strict(np.ones(1)) == 2 and strict.stats.cache_misses


def test_kernels_run_where_nothing_can_be_written(loaded, monkeypatch, tmp_path):
    monkeypatch.setattr(kernel_files, "_writable", lambda _: False)
    assert loaded(2)(np.ones(1)) == 2 and not list(tmp_path.rglob("*.nbc"))
