"""The report of several phases, of cylinders and of contacts."""

import io
from dataclasses import replace

import numpy as np
import pytest
import reference
from browser import needs_chromium, opened
from PIL import Image

import torch_ellipsoids as te
from torch_ellipsoids.report import arrangement, charts, particles, scales
from torch_ellipsoids.shapes import CYLINDER, Phase

pytestmark = pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")
NAMES = ["</script><img src=x>", "_$\\x$ \"a\" 'b' ${c} 10^2"]


@pytest.fixture(scope="module")
def result():
    geometry = reference.arrays(reference.packed_cell(40, 0.15))
    source = te.Ellipsoids(*geometry, phases=NAMES, phase=[1] * 10 + [2] * 30)
    return te.reconstruct(source, scale=0.9, restarts=0, refine=False)


def showing(result, cell):
    """A result whose cell and source are both `cell`."""
    errors = np.zeros((len(cell.phases),) * 2)
    return replace(result, ellipsoids=cell, target=te.characterize(cell), errors=errors)


def hues(page):
    """The pixels of the 3D view that are blue, and those that are orange."""
    red, _, blue = np.array(Image.open(io.BytesIO(page.locator("canvas").screenshot())), int).T[:3]
    return blue > red + 30, red > blue + 30


@needs_chromium
def test_each_phase_has_its_colour_curves_and_verdict_and_its_name_stays_text(result, tmp_path):
    with opened(te.Report(result), tmp_path) as page:
        assert page.locator("img").count() == 0 and page.locator("script").count() == 2
        assert page.locator("figure label").all_inner_texts() == NAMES
        verdicts = page.locator(".phase").all_inner_texts()
        assert verdicts == [f"{name}: {result.verdicts[name].text}" for name in NAMES]
        titles = page.locator("section:has-text('Two-point') g text").all_text_contents()
        assert titles == [*NAMES, " and ".join(NAMES)]
        blue, orange = hues(page)
        page.locator("figure input").first.uncheck()
        assert blue.sum() > 1000 and orange.sum() > 1000 and hues(page)[0].sum() == 0


def test_matplotlib_takes_no_name_for_a_formula(result):
    assert len(te.Report(result).pictures) == 5
    assert [text.get_text() for text in te.plots.slices(result).legends[0].get_texts()] == NAMES


def test_the_curve_of_two_phases_rises_from_nothing_to_their_fractions(result):
    chart = arrangement.s2_charts(result)[2]
    _, cell, _ = chart.panels[3].curves
    product = np.prod([each["volume_fraction"] for each in result.phase_figures()])
    assert abs(cell.y[0]) < 0.15 * product and cell.y[-1] == pytest.approx(product, rel=0.3)
    assert cell.label == f"cell, error {result.errors[0, 1]:.1%}"


def fibre_through_ball(result):
    """A fibre along z, and a ball beside it."""
    frames = [[[0, 1, 0], [0, 0, 1], [1, 0, 0]], np.eye(3)]
    geometry = [[0.5, 0.5, 0.5], [0.15, 0.5, 0.5]], [[0.4, 0.15, 0.15], [0.1] * 3], frames
    return showing(
        result, te.Ellipsoids(*geometry, phases=[Phase("a", CYLINDER), "b"], phase=[1, 2])
    )


@needs_chromium
def test_the_view_draws_a_cylinder_with_its_true_outline(result, tmp_path):
    with opened(te.Report(fibre_through_ball(result)), tmp_path) as page:
        for pitch in (0, 0.7, np.pi / 2):
            page.evaluate(f"() => {{ view.yaw = 0; view.pitch = {pitch}; draw(); }}")
            fibre, ball = (pixels.sum() for pixels in hues(page))
            area = 0.8 * 0.3 * np.cos(pitch) + np.pi * 0.15**2 * np.sin(pitch)
            assert fibre / ball == pytest.approx(area / (np.pi * 0.1**2), rel=0.06)


def test_a_slice_has_each_phase_in_its_own_shape(result):
    upright, level = (
        t.plane.inclusions for t in charts.slice_tiles(fibre_through_ball(result), None)
    )
    found = [(upright == 1).mean(), (level == 1).mean(), (level == 2).mean()]
    assert found == pytest.approx([0.8 * 0.3, np.pi * 0.15**2, np.pi * 0.1**2], rel=0.02)


def test_fibres_have_their_lengths_and_a_tensor_by_volume(result):
    axes = [[1, 0, 0], [0, 0.6, 0.8]]
    cell = te.Ellipsoids.from_cylinders([[0.2] * 3, [0.7] * 3], axes, [0.6, 0.2], [0.03] * 2, 1.0)
    shown = showing(result, cell)
    for row in particles.tensor_rows(shown)[1:]:
        assert row[1:] == ["0.750", "0.090", "0.160", "0.000", "0.000", "0.120"]
    for curve in particles.distribution_charts(shown)[0].panels[0].curves:
        assert curve.x[1:] == pytest.approx([0.2, 0.6])
    assert "Directions of the fibres" in te.Report(shown).html and te.plots.orientation(shown)
    assert te.plots.orientation(result) is None


def test_isotropic_fibres_cover_the_pole_figure_evenly():
    axes = np.random.default_rng(0).normal(size=(20_000, 3))
    squares = (particles.lambert_points(axes / np.linalg.norm(axes, axis=1)[:, None], 1) ** 2).sum(
        1
    )
    assert np.quantile(squares, [0.25, 0.5, 1]) == pytest.approx([0.25, 0.5, 1], abs=0.01)


def test_contacts_show_necks_and_no_gaps(result):
    centers = [[0.35, 0.5, 0.5], [0.65, 0.5, 0.5]]
    shown = showing(result, te.Ellipsoids(centers, [[0.16] * 3] * 2, contacts=True))
    widths, to_x, *_ = arrangement.necks_charts(shown)[0].panels
    for width, angle in zip(widths.curves, to_x.curves, strict=True):
        assert width.x[-1] == pytest.approx(np.sqrt(1 - (0.15 / 0.16) ** 2), rel=0.02)
        assert width.y[-1] == 1 and angle.x[-1] < 0.1
    page = te.Report(shown).html
    assert "<h2>Necks" in page and "Narrow gaps" not in page and "random, error" not in page


def test_an_axis_has_at_least_two_numbers():
    lows = np.random.default_rng(0).uniform(1, 20, 300)
    assert min(len(scales.scale_between(low, 1.9 * low, 2).ticks) for low in lows) >= 2
