import importlib
from pathlib import Path

import pytest

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture
def shared():
    """The folder beside the repository that holds the referee and real data."""
    if not (SHARED / "referee.py").exists():
        pytest.skip("the folder ../shared, with the referee and real data, is absent")
    return SHARED


@pytest.fixture
def referee(shared, monkeypatch):
    monkeypatch.syspath_prepend(shared)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    return importlib.import_module("referee")


@pytest.fixture
def cases(referee):
    return importlib.import_module("cases")
