import datetime

import numpy as np
import openpyxl
import pytest
import reference
from scipy.spatial.transform import Rotation

import torch_ellipsoids as te
from torch_ellipsoids.io.readers.tables import read_rows
from torch_ellipsoids.io.readers.tables.formats import workbook

CELL = reference.packed_cell(5, 0.05, box=10.0)
CENTERS, AXES, FRAMES, _ = reference.arrays(CELL)
TURNS = Rotation.from_matrix(FRAMES)
XYZW, VECTORS = TURNS.as_quat(), (FRAMES * [1, -1, 1]).mT.reshape(-1, 9)  # Left-handed.


def table(header, *columns, delimiter=","):
    rows = [delimiter.join(map(repr, row)) for row in np.column_stack(columns).tolist()]
    return "\n".join([header.replace(",", delimiter), *rows]) + "\n"


def dump(header, *columns):
    box = "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n5\nITEM: BOX BOUNDS pp pp pp\n" + "-2 8\n" * 3
    return box + table(f"ITEM: ATOMS {header}", *columns, delimiter=" ")


def each(pattern, parts):
    return ",".join(pattern.replace("*", part) for part in parts.split())


OWN = table(
    "x (mm),y (mm),z (mm),semi_a (mm),semi_b (mm),semi_c (mm),qx,qy,qz,qw", CENTERS, AXES, XYZW
)
FILES = {
    "own.csv": (OWN, {}),
    "paraview.csv": (
        table(each("Points:*", "0 1 2") + ",R1,R2,R3,qx,qy,qz,qw", CENTERS, AXES, XYZW),
        {},
    ),
    "calipers.csv": (
        table("XM,YM,ZM,Length,Width,Thickness,qx,qy,qz,qw", CENTERS, 2 * AXES, XYZW),
        {},
    ),
    "avizo.csv": (
        "Label analysis\n"
        + table(
            each("BaryCenter* (mm) ", "X Y Z")
            + ","
            + each("EigenVal*", "1 2 3")
            + ","
            + each("EigenVec*", "1X 1Y 1Z 2X 2Y 2Z 3X 3Y 3Z"),
            CENTERS,
            AXES**2 / 5,
            VECTORS,
        ),
        {},
    ),
    "blob.xls": (
        table(
            each("PEllipsoid *", "X Y Z Rad1 Rad2 Rad3 X1 Y1 Z1 X2 Y2 Z2 X3 Y3 Z3"),
            CENTERS,
            AXES,
            VECTORS,
            delimiter="\t",
        ),
        {},
    ),
    "morpholibj.csv": (
        table(
            " ," + each("Elli.*", "Center.X Center.Y Center.Z R1 R2 R3 Azim Elev Roll"),
            range(5),
            CENTERS,
            AXES,
            TURNS.as_euler("ZYX", degrees=True),
        )
        + "6,1,1,1,2,1,0,0,0,0\n7,1,1,1,NaN,Infinity,1,0,0,0\n",
        {},
    ),
    "dream3d.csv": (
        "5\n"
        + table(
            ",".join(
                each(f"{name}_*", "0 1 2")
                for name in ("Centroids", "AxisLengths", "AxisEulerAngles")
            ),
            CENTERS,
            AXES,
            TURNS.as_euler("ZXZ"),
        )
        + "5\nFeature_ID,NumNeighbors,NeighborList\n1,2,3,4\n",
        {},
    ),
    "named.dump": (
        dump("xu yu zu shapex shapey shapez quati quatj quatk quatw", CENTERS - 2, 2 * AXES, XYZW),
        {"lengths": "diameters"},
    ),
    "dump.computed": (
        dump(
            "xs ys zs " + each("c_*", "s[1] s[2] s[3] q[1] q[2] q[3] q[4]"),
            CENTERS / 10,
            AXES,
            XYZW,
        ),
        {
            "columns": dict(
                zip(
                    ["semi_a", "semi_b", "semi_c", "qx", "qy", "qz", "qw"],
                    each("c_*", "s[1] s[2] s[3] q[1] q[2] q[3] q[4]").split(","),
                    strict=True,
                )
            )
        },
    ),
    "ovito.xyz": (
        "5\n"
        + table(
            'Lattice="10 0 0 0 10 0 0 0 10" '
            "Properties=pos:R:3:aspherical_shape:R:3:orientation:R:4",
            CENTERS,
            AXES,
            XYZW,
            delimiter=" ",
        ),
        {},
    ),
    "other.tsv": (
        table(
            "U,V,W,L1,L2,L3,alpha,beta,gamma",
            CENTERS,
            2 * AXES,
            TURNS.as_euler("xyz", degrees=True),
            delimiter="\t",
        ),
        {
            "columns": {
                "x": "U",
                "y": "v",
                "z": 3,
                "length_a": "L1",
                "length_b": "L2",
                "length_c": "L3",
            },
            "angles": "xyz:degrees",
        },
    ),
}
AS_SAVED = {
    "byte-order mark": OWN.encode("utf-8-sig"),
    "UTF-16 with tabs": OWN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": OWN.encode("utf-16-be"),
    "code page": ("Größen\n\n" + OWN).encode("cp1252"),
    "decimal commas": ("sep=;\n" + OWN.replace(",", ";").replace(".", ",")).encode(),
    "upper case and empty rows": OWN.upper().replace("\n", ",\n,,,\n\n").encode(),
    "spaces": ("# " + OWN.replace(",", "  ")).encode(),
    "units twice": OWN.replace("qw\n", "qw\n" + "mm," * 6 + ",,,\n").encode(),
    "a remark for a header": ("# columns: " + OWN.replace(",", " ")).encode(),
    "a row of units": OWN.replace(" (mm)", "")
    .replace("qw\n", "qw\n" + "[mm]," * 6 + ",,,\n")
    .encode(),
}


def assert_same(structure):
    centers, semi_axes, rotations, _ = reference.arrays(structure.ellipsoids)
    np.testing.assert_allclose(centers, CENTERS, atol=1e-12)
    np.testing.assert_allclose(
        reference.spans(semi_axes, rotations), reference.spans(AXES, FRAMES), atol=1e-12
    )


@pytest.mark.parametrize("name", FILES)
def test_every_layout_gives_the_same_tilted_ellipsoids(name, tmp_path):
    text, options = FILES[name]
    (tmp_path / name).write_text(text)
    structure = te.load(tmp_path / name, **options, **{} if "dump" in name else {"sample_box": 10})
    assert_same(structure)
    assert structure.periodic == ("dump" in name or "xyz" in name)
    assert any("Skipped 2 degenerate" in said for said in structure.warnings) == ("morpho" in name)


@pytest.mark.parametrize("form", AS_SAVED)
def test_files_as_people_save_them(form, tmp_path):
    (path := tmp_path / "table.csv").write_bytes(AS_SAVED[form])
    assert_same(structure := te.load(path, sample_box=10))
    assert structure.ellipsoids.unit == "mm"


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    (header, *rows) = (line.split(",") for line in OWN.split("\n")[:-1])
    for row in (["Grains"], [], header, *([float(cell) for cell in row] for row in rows)):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    assert_same(te.load(tmp_path / "table.xlsx", sample_box=10))


def test_the_cells_of_a_workbook_keep_their_places_and_kinds(tmp_path):
    book = openpyxl.Workbook()
    book.active["B3"], book.active["D3"], book.active["C6"] = " 1.0 ", 7.0, 1e-5
    book.active["B6"] = datetime.date(2024, 5, 1)
    book.create_chartsheet().add_chart(openpyxl.chart.BarChart())
    book.save(path := tmp_path / "cells.xlsx")
    assert read_rows(path) == [(3, ["", "1.0", "", "7"]), (6, ["", "2024-05-01", "1e-05", ""])]
    book.active["D6"] = "#DIV/0!"
    book.save(path)
    assert read_rows(path)[1].cells[2:] == ["1e-05", "#DIV/0!"]


@pytest.mark.parametrize("suffix", [".csv", ".dump"])
def test_our_own_lists_come_back(suffix, tmp_path):
    te.export(CELL, path := tmp_path / f"cell{suffix}")
    assert_same(structure := te.load(path))
    assert structure.periodic and structure.ellipsoids.box.tolist() == [10] * 3


def test_four_bare_columns_are_spheres(tmp_path):
    (path := tmp_path / "spheres.txt").write_text("1 2 3 0.5\n4 5 6 0.25\n")
    for lengths, radius in ((None, 0.5), ("diameters", 0.25)):
        assert te.load(path, lengths=lengths).ellipsoids.semi_axes[0].tolist() == [radius] * 3


def test_columns_in_different_units_are_converted(tmp_path):
    (path := tmp_path / "mixed.csv").write_text(
        "x [mm],y [mm],z [mm],Diameter (µm)\n1,2,3,500\n", "cp1252"
    )
    assert te.load(path).ellipsoids.semi_axes[0].tolist() == pytest.approx([0.25] * 3)


def test_a_table_without_positions_gives_a_random_packing(tmp_path):
    (path := tmp_path / "sizes.csv").write_text(
        table("Major Axis Length,Middle Axis Length,Minor Axis Length", 2 * AXES)
    )
    with pytest.raises(te.InputError, match="`volume_fraction`"):
        te.reconstruct(te.load(path))
    result = te.reconstruct(te.load(path), volume_fraction=0.3, count=20)
    reference.assert_valid(result, 0.3)
    assert result.summary()["s2_error"] is None and "random packing" in result.notes[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z,size\n1,2,3,4\n", "radii or diameters; say which with `lengths`"),
        (FILES["named.dump"][0], "shapex may hold radii or diameters"),
        (
            dump(
                "x y z " + each("AsphericalShape.*", "X Y Z") + "," + each("c_q[*]", "1 2 3 4"),
                CENTERS,
                AXES,
                XYZW,
            ),
            "quaternion",
        ),
        ("r,phi,theta,psi\n1,2,3,4\n", "angles="),
        ("x,y,z,r\n1,2,3,4\n\n1,2,abc,4\n", "row 4, column z: 'abc' is not a number"),
        ("x,y,z,r\n1,2,3,4\n1,2\n", "row 3 ends before column z"),
        ("x,y,z,r\n1,2,3,4\n1,5,2,5,3,4\n", "row 3 has more cells"),
        ("x;y;z;r\n1,234;2.5;3;4\n", "row 2, column x: the comma"),
        ("x,y,r\n1,2,3\n", "but not z"),
        ("x,y,z,r,R\n1,2,3,4,5\n", "comes twice"),
        ("u,v,w,s\n1,2,3,4\n", 'columns={"x": "X"'),
        ("x (px),y (px),z (px),r (um)\n1,2,3,4\n", "not in one unit"),
        ("Diameter,Count\n1,20\n2,30\n", "those of a curve"),
        ("Diameter (um),Volume %\n10,40\n20,60\n", "those of a curve"),
        ("Diameter,q3 (%),Cumulative\n10,40,40\n20,60,100\n", "those of a curve"),
        ("r,S2\n1,0.2\n2,0.1\n", "those of a curve"),
        ("x,y,z,r (mm)\n,,,um\n1,2,3,4\n", "unit um in the row below"),
        ("x,y,z,r\n1,,3,4\n", "column y holds no number"),
        ("x,y,z,r\n", "no rows"),
        ("x,y,z,r\n1,2,3,0\n", "none of its 1 rows"),
    ],
)
def test_nothing_is_guessed_and_faults_are_located(text, message, tmp_path):
    (path := tmp_path / "table.csv").write_text(text)
    with pytest.raises(te.InputError, match=message):
        te.load(path)


def test_angles_that_a_known_program_also_names_are_not_taken_in_its_convention(tmp_path):
    (path := tmp_path / "table.csv").write_text("u,v,w,phi,theta,psi\n3,2,1,0.1,0.2,0.3\n")
    with pytest.raises(te.InputError, match="angles="):
        te.load(path, columns={"semi_a": "u", "semi_b": "v", "semi_c": "w"})


def test_a_header_and_a_flag_must_agree_on_the_unit_of_angles(tmp_path):
    (path := tmp_path / "table.csv").write_text("r,phi (deg),theta (deg),psi (deg)\n1,2,3,4\n")
    with pytest.raises(te.InputError, match="is not in radians"):
        te.load(path, angles="ZXZ:radians")


def test_a_bare_r_gives_way_to_a_diameter_and_the_choice_is_printed(tmp_path):
    (path := tmp_path / "table.csv").write_text("x,y,z,R,G,B,Diameter\n1,2,3,255,0,0,4\n")
    structure = te.load(path)
    assert structure.ellipsoids.semi_axes.tolist() == [[2, 2, 2]]
    assert "size Diameter (so they are spheres)" in structure.notes[1]


def test_a_packing_with_fewer_spheres_than_it_claims_is_refused(tmp_path):
    np.c_[CENTERS, AXES[:, 0]].tofile(path := tmp_path / "packing.xyzd")
    path.with_suffix(".nfo").write_text("N: 6\nDimensions: 10 10 10\n")
    with pytest.raises(te.InputError, match="5 of the 6 spheres"):
        te.load(path)


@pytest.mark.parametrize(
    ("copies", "box", "warning"),
    [(1, 1, ""), (2, 1, "rows repeated"), (1, (1, 1, 3), "of the sample's box along z")],
)
def test_a_table_that_cannot_be_meant_gets_a_warning(copies, box, warning, tmp_path):
    centers, semi_axes, _, _ = reference.arrays(reference.packed_cell(60, 0.1, spheres=True))
    rows = np.tile(np.c_[centers, semi_axes[:, 0]], (copies, 1))
    (path := tmp_path / "table.csv").write_text(table("x,y,z,r", rows))
    said = te.characterize(te.load(path, sample_box=box)).warnings
    assert len(said) == bool(warning) and warning in "".join(said)


@pytest.mark.parametrize("oddity", ["none", "no calamine", "a cell far away", "an error"])
def test_both_readers_of_workbooks_give_the_same_rows(tmp_path, monkeypatch, oddity):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for row in (["x", "r", "note"], [1, 0.25], [], [3.5, 2.0, "größer"]):
        book.active.append(row)
    if oddity == "no calamine":
        monkeypatch.setattr(workbook, "find_spec", lambda _: None)
    elif oddity != "none":
        book.create_sheet()["XFD9000" if "far" in oddity else "A1"] = (
            "." if "far" in oddity else "#N/A"
        )
        monkeypatch.delattr(workbook, "_quick_sheets")
    book.save(path)
    found = [(number, list(cells)) for number, cells in workbook.workbook_rows(path, None)]
    assert found == [(1, ["x", "r", "note"]), (2, ["1", "0.25", ""]), (4, ["3.5", "2", "größer"])]


def test_a_percentage_is_no_volume_and_two_named_axes_are_a_size(tmp_path):
    (path := tmp_path / "table.csv").write_text("No,Diameter,Volume %\n1,2,11\n2,4,89\n")
    np.testing.assert_allclose(te.load(path).functionals.w000, np.pi / 6 * np.array([8, 64]))
    path.write_text("No,Length,Width\n1,8,2\n2,4,1\n")
    found = te.load(path, columns={"major_length": 2, "minor_length": "Width"})
    np.testing.assert_allclose(found.functionals.w000, np.pi / 6 * np.array([64, 8]))
    for columns, lacking in (({"length": 2}, "a known size"), ({"radius": "R"}, "all of R\\.")):
        with pytest.raises(te.InputError, match=f"and not {lacking}"):
            te.load(path, columns=columns)
