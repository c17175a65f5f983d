"""Run the manual's snippets, page by page, in an empty folder."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import torch_ellipsoids as te
from torch_ellipsoids.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", "-o", str(folder)]) == 0
    return folder


@pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_snippets_run_and_what_it_names_exists(page, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(demo, "demo")
    text, names = page.read_text(), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "json":
            Path("snippet.json").write_text(code)
            assert len(te.characterize(te.load("snippet.json")))
        for line in code.splitlines() if language == "sh" else ():
            if line.startswith("torch-ellipsoids"):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for script in re.findall(r"\bscripts/[\w.]+\w", text):
        assert (ROOT / script).exists(), script
    for name in re.findall(r"\bte\.(\w+)", text):
        assert name in te.__all__
