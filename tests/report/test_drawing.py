"""The page's own drawing, against Pillow, matplotlib and the numbers that it is given."""

import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import reference
from contourpy import contour_generator
from PIL import Image

from torch_ellipsoids.functional import voxels
from torch_ellipsoids.report import rasters, scales, svg
from torch_ellipsoids.report.charts import Chart, Curve, Panel, Pen


def test_pillow_reads_the_pictures_upright():
    values = np.array([[1.0, 2, np.nan], [6, 4, 1]])
    grey = Image.open(io.BytesIO(rasters.png(rasters.grey_levels(values))))
    assert np.array(grey).tolist() == [[255, 0], [51, 153], [0, 255]]
    coloured = Image.open(io.BytesIO(rasters.png(values == 1, ["#010203", "#ff0000"])))
    assert np.array(coloured.convert("RGB"))[-1].tolist() == [[255, 0, 0], [1, 2, 3]]


def test_the_outline_is_matplotlibs_contour():
    inside = np.random.default_rng(0).random((30, 20)) < 0.3
    lines = contour_generator(z=inside.T.astype(float)).lines(0.5)
    segments = rasters.outline_segments(inside)
    assert len(segments) == sum(len(line) - 1 for line in lines)
    assert np.array_equal(
        np.unique(segments.reshape(-1, 2), axis=0), np.unique(np.concatenate(lines), axis=0) + 0.5
    )


def read_number(text):
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{MULTIPLICATION SIGN}10^", "e")
    return float(text.replace("10^", "1e"))


@pytest.mark.parametrize(
    "values", [[0.01, 0.09], [2e-7, 9e-6], [3, 3], [1, 1.0001], [1e-30, 2], [4e5, 7e6], [0.55, 0.9]]
)
@pytest.mark.parametrize("kind", [scales.linear_scale, scales.logarithmic_scale])
def test_each_tick_says_its_value(kind, values):
    scale = kind(np.array(values, float), 6)
    factor = read_number(scale.factor.removeprefix(" / ") or "1")
    assert 2 <= len(scale.ticks) <= 8
    assert [read_number(text) * factor for text in scale.ticks.values()] == pytest.approx(
        list(scale.ticks), rel=1e-9, abs=0
    )
    shares = scale.shares([*values, *scale.ticks])
    assert shares == pytest.approx(shares.clip(0, 1))


def test_a_long_curve_is_thinned_and_reads_off_the_axes():
    x = np.linspace(0, 10, 200_000)
    chart = Chart("y", [Panel("<x>", [Curve("a & b", x, x**2, Pen("#123456"))])], 3)
    picture = ElementTree.fromstring(svg.chart_svg(chart, '"title"'))
    places = {
        text.text: np.array(re.findall(r"[\d.]+", text.get("transform"))[:2], float)
        for text in picture.iter("text")
    }
    assert {"<x>", "a & b"} <= set(places)
    path = picture.findall("path[@stroke='#123456']")[-1].get("d")
    across, up = np.array(re.findall(r"\d+", path), float).reshape(-1, 2).T / 10
    read_x = 2 + 6 * (across - places["2"][0]) / (places["8"][0] - places["2"][0])
    read_y = 20 + 60 * (up - places["20"][1]) / (places["80"][1] - places["20"][1])
    assert len(across) < 5000 and read_y == pytest.approx(read_x**2, abs=0.1)
    assert read_x[[0, -1]] == pytest.approx([0, 10], abs=0.01)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("shape", [(40, 1, 30), (25, 50, 1)])
def test_a_slice_is_painted_as_the_kernel_paints_it(monkeypatch, shape, periodic):
    cell = reference.packed_cell(30, 0.25, box=(1, 1.5, 0.6)).geometry()
    plain = voxels.paint(cell, shape, periodic, np.uint16)
    monkeypatch.setattr(voxels, "_paint_plainly", voxels._paint)
    fused = voxels.paint(cell, shape, periodic, np.uint16)
    assert np.array_equal(plain.image, fused.image) and plain.strokes == fused.strokes > 50
