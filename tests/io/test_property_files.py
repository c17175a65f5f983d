"""The materials file, the homogenized card, the local fields, and the deck of six load cases."""

import re
import shutil
import subprocess

import numpy as np
import pytest
import torch
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

import torch_ellipsoids as te

needs_calculix = pytest.mark.skipif(
    not shutil.which("ccx"), reason="CalculiX (Debian's calculix-ccx) is not installed"
)
TOML = "[matrix]\nyoung = 3e3 # MPa, ±5\npoisson = 0.35\n\n[pores]\nvoid = true\n"
CELL = te.Ellipsoids.from_tait_bryan(
    [[0.4, 0.5, 0.6]], [[0.4, 0.25, 0.2]], [[0.3, 0.8, 0.5]], (1, 1.2, 0.9)
)
MATERIALS = te.Material(1, 0.35, 6e-5, 0.2), te.Material(25, 0.2, 5e-6, 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_materials_file_reads_as_windows_saves_it(tmp_path, encoding):
    (path := tmp_path / "m.toml").write_bytes(TOML.replace("\n", "\r\n").encode(encoding))
    found = te.load_materials(path)
    assert found["matrix"].summary() == {"young": 3000, "poisson": 0.35}
    assert not found["pores"].elastic_law().any()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.35", "0,35", "not valid TOML.*line 3"),
        ("young", "E", r"in \[matrix\], 'E' is not one of young"),
        ("3e3", '"3 GPa"', r"in \[matrix\], .*young must be numbers"),
        ("3e3", "[1, 2]", "several values"),
        ("[matrix]", "", "outside a material's table"),
        ("[matrix]", "[resin]", r"needs the tables \[matrix\]"),
        ("true", "true\nyoung = 1", "a void has no young"),
    ],
)
def test_a_slip_in_it_is_named(tmp_path, old, new, message):
    (path := tmp_path / "m.toml").write_text(TOML.replace(old, new), "utf-8")
    with pytest.raises(te.InputError, match=f"m.toml: .*{message}"):
        te.load_materials(path)


def calculix_stiffness(deck, box):
    done = subprocess.run(
        ["ccx", deck.stem], cwd=deck.parent, capture_output=True, text=True, check=True
    )
    assert "ERROR" not in done.stdout
    totals = re.findall(r"total force.*\s+(.*)", deck.with_suffix(".dat").read_text())
    stresses = np.array([row.split() for row in totals], float).reshape(6, 3, 3) * box[:, None]
    return stresses[:, [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]].T / box.prod() / 0.001


@needs_calculix
@pytest.mark.parametrize("second", [MATERIALS[1], te.Material.void()])
def test_calculix_on_quadratic_tetrahedra_agrees_within_a_percent(tmp_path, second):
    te.export(
        CELL,
        deck := tmp_path / "cell.inp",
        materials=[MATERIALS[0], second],
        order=2,
        mesh_size=0.45,
    )
    theirs = calculix_stiffness(deck, CELL.box.numpy())
    ours = te.properties(CELL, [MATERIALS[0], second], 32, errors=False).stiffness.detach().numpy()
    assert (
        np.abs(ours - theirs) < 0.01 * np.sqrt(np.outer(ours.diagonal(), ours.diagonal()))
    ).all()


@needs_calculix
def test_a_block_of_the_homogenized_card_has_its_stiffness_in_calculix(tmp_path):
    found = te.properties(CELL, MATERIALS, 12)
    te.export(found, tmp_path / "card.inp")
    te.export(CELL, deck := tmp_path / "block.inp", materials=MATERIALS, resolution=3)
    text = re.sub(r"MATERIAL=\w+", "MATERIAL=HOMOGENIZED", deck.read_text())
    deck.write_text(text.replace("*MATERIAL", "*INCLUDE, INPUT=card.inp\n*MATERIAL", 1))
    theirs = calculix_stiffness(deck, CELL.box.numpy())
    np.testing.assert_allclose(theirs, found.stiffness.detach(), atol=2e-6)
    card = (tmp_path / "card.inp").read_text()
    for name in ("expansion", "conductivity"):
        numbers = re.search(rf"\*{name.upper()}.*\n(.*)", card)[1].split(",")
        diagonal = (
            np.take(numbers, [0, 2, 5]) if name[0] == "c" and len(numbers) > 3 else numbers[:3]
        )
        np.testing.assert_allclose(np.array(diagonal, float), getattr(found, name).detach().diag())


def test_vtk_reads_the_local_fields(tmp_path):
    with torch.no_grad():
        found = te.properties(CELL, MATERIALS, 12, fields=True)
    te.export(found, tmp_path / "fields.vti", strain=[1, 0, 0, 0.5, 2, 0])
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(tmp_path / "fields.vti"))
    reader.Update()
    image = reader.GetOutput()
    data = {
        name: vtk_to_numpy(image.GetCellData().GetArray(name))
        for name in ("material", "strain", "stress", "von_mises", "stress_per_degree", "flux_y")
    }
    assert image.GetBounds() == pytest.approx((0, 1, 0, 1.2, 0, 0.9))
    np.testing.assert_allclose(data["strain"].mean(0), [1, 0, 0, 0.5, 0, 2], atol=1e-5)
    wanted = found.stiffness.numpy() @ [1, 0, 0, 0, 4, 1]
    np.testing.assert_allclose(data["stress"].mean(0), wanted[[0, 1, 2, 5, 3, 4]], atol=1e-4)
    np.testing.assert_allclose(data["flux_y"].mean(0), -found.conductivity[1], atol=1e-6)
    inside = data["material"] == 1
    assert (
        inside.reshape(9, 12, 10)[6, 5, 4]
        and data["von_mises"][inside].mean() > data["von_mises"].mean()
    )
    assert (
        np.abs(data["stress_per_degree"].mean(0)).max()
        < 1e-9
        < data["stress_per_degree"][inside, 0].mean()
    )
