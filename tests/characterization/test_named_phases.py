"""A scan's values and grey ranges, as named phases."""

import ast
import re

import numpy as np
import pytest
from scipy import ndimage

import torch_ellipsoids as te
from torch_ellipsoids.characterization.scans.describe import describe_scan
from torch_ellipsoids.characterization.scans.sections import middle_sections
from torch_ellipsoids.characterization.scans.segmenting import rims
from torch_ellipsoids.characterization.scans.segmenting.phases import phase_image, split_phases
from torch_ellipsoids.messages import telling_flags


def balls(kinds=2):
    """64 balls, a voxel or more apart, whose phases take turns."""
    random, places = np.random.default_rng(0), np.indices((64,) * 3).transpose(1, 2, 3, 0)
    labels = np.zeros((64,) * 3, np.uint8)
    for k, site in enumerate(np.ndindex(4, 4, 4)):
        center = 10.5 + 14 * np.array(site) + random.uniform(-1, 1, 3)
        labels[np.linalg.norm(places - center, axis=3) < random.uniform(4, 5.5)] = 1 + k % kinds
    return labels


TWO, THREE = balls(), balls(3)


def scanned(labels, levels, blur=0.8, noise=4):
    grey = ndimage.gaussian_filter(np.array(levels, float)[labels], blur, mode="wrap")
    return grey + np.random.default_rng(1).normal(0, noise, grey.shape)


@pytest.mark.parametrize(
    "phase",
    [
        {"pores": 0, "sand": (20, 30)},
        {"pores": "0", "sand": "20, 30"},
        {"pores": slice(None, 0), "sand": slice(10, 30)},
        {"pores": ":0", "sand": "10:"},
    ],
)
def test_phases_are_numbered_in_the_order_of_their_names(phase):
    labels, mask, phases = phase_image(te.Scan(np.array([10, 0, 20, 30])[THREE], phase=phase))
    np.testing.assert_array_equal(labels, np.minimum(THREE, 2))
    assert (labels.dtype, mask, [each.name for each in phases]) == ("u1", None, ["pores", "sand"])


def test_a_range_means_what_a_threshold_does():
    grey = scanned(TWO, (40, 200, 200)).astype(np.uint8)
    for side, ends in (("bright", "120:"), ("dark", ":120")):
        plain = te.Scan(grey, threshold=120, trim=False, **{side: True})
        ranged = te.Scan(grey, phase=ends, trim=False)
        np.testing.assert_array_equal(phase_image(ranged)[0], phase_image(plain)[0])


def test_each_part_is_described_alone_within_one_specimen():
    mask = np.zeros(TWO.shape, bool)
    mask[2:-2, 1:] = True
    scan = te.Scan(TWO * 5, phase={"glass": 10, "pores": 5}, mask=mask)
    for (phase, part), number in zip(split_phases(scan), (2, 1), strict=True):
        target = describe_scan(part)
        assert part.image.shape == (60, 63, 64) and target.phases == (phase,) and len(target) == 32
        assert target.volume_fraction == (TWO[mask] == number).mean()
        assert f"the value {5 * number}." in " ".join(target.notes)
    np.testing.assert_array_equal(middle_sections(scan)[0].labels, np.array([0, 2, 1])[TWO[32]])


@pytest.mark.parametrize(
    ("labels", "levels", "phase"),
    [
        (TWO, (40, 120, 200), {"sand": "80:160", "steel": "160:"}),
        (TWO, (200, 120, 40), {"sand": "80:160", "pores": ":80"}),
        (TWO, (40, 170, 220), {"sand": "105:195", "steel": "195:"}),
        (TWO, (40, 120, 200), {"sand": "80:160"}),
        (THREE, (30, 90, 160, 230), {"clay": "60:125", "sand": "125:195", "steel": "195:"}),
    ],
)
def test_a_blurred_rim_is_no_shell_of_the_phase_between(labels, levels, phase):
    parts = split_phases(te.Scan(scanned(labels, levels), phase=phase))
    for number, (_, part) in enumerate(parts, 1):
        target = describe_scan(part)
        # The best that any threshold does, on a scan of this phase alone.
        alone = ndimage.gaussian_filter(1.0 * (labels == number), 0.8) > 0.5
        assert target.volume_fraction == pytest.approx(alone.mean(), rel=0.04)
        assert len(target) == ndimage.label(labels == number)[1]
        assert "blurred rims" in " ".join(target.notes)


def test_a_coating_that_the_scan_resolves_stays():
    radii = np.linalg.norm(np.indices((48,) * 3) - 23.7, axis=0)
    coated = (radii < 16).astype(int) + (radii < 10)
    phase = {"coat": "80:160", "core": "160:"}
    for grey in (scanned(coated, (40, 120, 200)), np.array([40, 120, 200])[coated]):
        labels = phase_image(te.Scan(grey, phase=phase, trim=False))[0]
        np.testing.assert_allclose(np.bincount(labels.ravel()), np.bincount(coated.ravel()), 0.03)


def test_rims_are_alike_in_tiles_and_across_a_periodic_border(monkeypatch):
    grey, phase = scanned(TWO, (40, 120, 200)), {"sand": "80:160", "steel": "160:"}
    whole = phase_image(te.Scan(grey, phase=phase, periodic=True))[0]
    monkeypatch.setattr(rims, "RIM_TILE", 32)
    tiled = phase_image(te.Scan(np.roll(grey, 9, (0, 1, 2)), phase=phase, periodic=True))[0]
    assert (np.roll(whole, 9, (0, 1, 2)) != tiled).mean() < 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phase": {"a": ":2", "b": "1:"}}, "'a' and 'b' both take a value > 1 and <= 2"),
        ({"phase": {"a": ":2", "b": (2, 3)}}, "both take the value 2$"),
        ({"phase": {"a": (1, 7)}}, "no voxel has the value 7, which the phase 'a' takes"),
        ({"phase": {"a": 1, "b": "5:"}}, "no voxel has a value > 5"),
        ({"phase": {"a": 1, "b": (0, 2)}}, "no matrix"),
        ({"phase": {" ": 1}}, "one line of text"),
        ({"phase": {"a": 1, "A": 2}}, "two phases are named"),
        ({"phase": {"Matrix": 0}}, "no phase can be named"),
        ({"phase": {f"p{k}": k for k in range(9)}}, "1 to 8 phases"),
        ({"phase": {}}, "1 to 8 phases"),
        ({"phase": {"a": "9:3"}}, "a rising range"),
        ({"phase": {"a": None}}, "needs values"),
        ({"phase": {"a": "sand"}}, "values are numbers"),
        ({"phase": {"a": 1}, "fibres": "b"}, "names the phase 'b'"),
        ({"fibre_length": 5}, "needs fibres=True"),
        ({"fibres": True, "fibre_length": 0}, "positive"),
    ],
)
def test_phases_that_cannot_be_meant_are_refused(options, message):
    with pytest.raises(te.InputError, match=message):
        phase_image(te.Scan(TWO, trim=False, **options))


def test_the_refusal_of_several_values_can_be_copied():
    with pytest.raises(te.InputError, match=rf"7 \({(TWO == 1).mean():.1%}\)") as refusal:
        te.characterize(scan := te.Scan(TWO * 7))
    phase = ast.literal_eval(re.search(r"phase=(\{.*)$", str(refusal.value))[1])
    np.testing.assert_array_equal(phase_image(te.Scan(scan.image, phase=phase))[0], TWO)
    with telling_flags(), pytest.raises(te.InputError, match="--phase phase1=7 --phase phase2=14$"):
        te.characterize(scan)
