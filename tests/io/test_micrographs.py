"""Micrographs as instruments and people save them read like the clean image."""

import json
import re

import numpy as np
import pytest
import tifffile
from independent import sources
from independent.sections import section
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import measure

import torch_ellipsoids as te
from torch_ellipsoids.characterization.sections.images.overlays import material_in
from torch_ellipsoids.characterization.sections.images.segmenting import segmentation_of
from torch_ellipsoids.cli import main
from torch_ellipsoids.report.micrographs import overview_tiles


@pytest.fixture(scope="module")
def cuts():
    cell = sources.generate("ellipsoids", 800, 0.2, 1)
    return [section(cell, 2, height, 1 / 300) for height in (0.1, 0.4, 0.7)]


def grey(cut, seed=0):
    noise = np.random.default_rng(seed).normal(0, 9, cut.shape)
    return (
        (70 + 100 * ndimage.gaussian_filter(cut * 1.0, 0.8) + noise).clip(0, 255).astype(np.uint8)
    )


def assert_shows(sections, cuts, wrong=0.0, least=1.0):
    found = segmentation_of(sections)
    assert len(found.numbers) == len(cuts)
    for numbers, mask, cut in zip(found.numbers, found.masks, cuts, strict=True):
        within = np.s_[: cut.shape[0], : cut.shape[1]]
        assert mask.sum() == mask[within].sum() >= least * cut.size
        assert (numbers[within] != cut)[mask[within]].mean() <= wrong


SAVED = {
    "one bit.png": lambda cut: Image.fromarray(cut.T),
    "inverted.bmp": lambda cut: Image.fromarray(np.uint8(255) * ~cut.T),
    "palette.png": lambda cut: Image.fromarray(np.uint8(200) * cut.T).quantize(2),
    "colours.tif": lambda cut: Image.fromarray(np.uint8([[0, 130, 0], [255, 0, 0]])[1 * cut.T]),
    "lossy.jpg": lambda cut: Image.fromarray(np.uint8(255) * cut.T),
    "grey.png": lambda cut: Image.fromarray(grey(cut).T),
    "sixteen bits.png": lambda cut: Image.fromarray(np.uint16(200) * grey(cut).T),
    "stained.jpeg": lambda cut: Image.fromarray(
        np.dstack([g := grey(cut).T, 200 - g // 2, np.full_like(g, 90)])
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_one_image_needs_no_flag(cuts, name, tmp_path):
    SAVED[name](cut := cuts[0][:, :240]).save(tmp_path / name)
    exact = name.split(".")[0] in ("one bit", "inverted", "palette", "colours")
    assert_shows(te.load(tmp_path / name), [cut], 0 if exact else 0.015)


def test_a_folder_a_list_a_stack_and_an_array_hold_the_same_sections(cuts, tmp_path):
    (folder := tmp_path / "many").mkdir()
    sized = [cuts[0], cuts[1][:200], cuts[2][:, :150]]
    Image.fromarray(sized[0].T).save(folder / "a2.png")
    np.save(folder / "a9.npy", np.uint8(255) * sized[1])
    tifffile.imwrite(folder / "a10.tif", sized[2].T)
    (folder / "notes.txt").write_text("polished on Monday")
    assert_shows(te.load(folder, sections=True), sized)
    assert_shows(te.load([folder / "a9.npy", folder / "a2.png"], sections=True), sized[1::-1])
    with tifffile.TiffWriter(tmp_path / "pages.tif") as pages:
        for cut in sized:
            pages.write(cut.T.astype(np.uint8))
    assert_shows(te.load(tmp_path / "pages.tif", sections=True), sized)
    for axis in (0, 2):
        np.save(tmp_path / "all.npy", np.stack(cuts, axis).astype(np.uint8))
        assert_shows(te.load(tmp_path / "all.npy", sections=True), cuts)
    with pytest.raises(te.InputError, match="several with sections=True"):
        te.load([folder / "a9.npy", folder / "a2.png"])


@pytest.mark.parametrize(
    "stated",
    [
        {"imagej": True, "resolution": (4, 4), "metadata": {"unit": "micron"}},
        {
            "extratags": [
                (34682, "s", 0, "[Scan]\r\nPixelWidth=2.5e-007\r\nPixelHeight=2.5e-007\r\n")
            ]
        },
        {
            "extratags": [
                (34118, "s", 0, "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 250.0 nm\r\n")
            ]
        },
    ],
)
def test_the_pixel_size_comes_from_the_file(cuts, stated, tmp_path):
    tifffile.imwrite(path := tmp_path / "section.tif", grey(cuts[0]).T, **stated)
    assert te.load(path, unit="um").pixel_size == pytest.approx(0.25)
    assert te.load(path, voxel_size=2).pixel_size == 2


def test_images_of_two_magnifications_share_the_coarser_pixel(cuts, tmp_path):
    for name, zoom in (("a_xz.tif", 1), ("b_xz.tif", 2)):
        fine = cuts[0].repeat(zoom, 0).repeat(zoom, 1).T.astype(np.uint8)
        tifffile.imwrite(
            tmp_path / name, fine, imagej=True, resolution=(zoom, zoom), metadata={"unit": "um"}
        )
    sections = te.load(tmp_path, sections=True)
    assert sections.pixel_size == 1 and sections.plane_names() == ["xz", "xz"]
    assert_shows(sections, [cuts[0]] * 2)


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
@pytest.mark.parametrize("overlay", ["bar", "white bar", "scale", "boxed scale", "yellow scale"])
def test_no_overlay_is_measured(cuts, overlay, suffix, tmp_path):
    height = 340 if "bar" in overlay else 300
    paper, ink = (
        ("white", "black") if overlay in ("white bar", "boxed scale") else ("black", "white")
    )
    picture = Image.new("RGB", (300, height), paper)
    picture.paste(Image.fromarray(grey(cuts[0]).T))
    pen, ink = ImageDraw.Draw(picture), "yellow" if "yellow" in overlay else ink
    if overlay == "boxed scale":
        pen.rectangle([190, height - 50, 295, height - 5], paper)
    pen.rectangle([210, height - 15, 279, height - 11], ink)
    pen.text((222, height - 33), "20 um", ink, font_size=14)
    if "bar" in overlay:
        pen.text((8, 308), "EHT = 15 kV  WD = 9 mm", ink, font_size=14)
    picture.save(path := tmp_path / f"sem{suffix}", quality=90)
    sections = te.load(path)
    assert_shows(sections, [cuts[0]], 0.015, 0.85)
    inked = grey(cuts[0]) != np.asarray(picture)[:300, :, 2].T
    assert not segmentation_of(sections).masks[0][:, :300][inked].any()


def test_a_scale_in_a_segmented_image_is_left_out_and_nothing_else_is(cuts):
    for cut in cuts:
        for image in (cut, grey(cut), cut & (np.arange(300) < 230), cut.T):
            assert material_in(image)[0].all()
    picture = Image.fromarray(cuts[0].T).convert("L")
    ImageDraw.Draw(picture).rectangle([200, 255, 290, 295], "black")
    ImageDraw.Draw(picture).rectangle([210, 285, 279, 289], "white")
    mask, found = material_in(np.asarray(picture).T)
    assert found == ["a scale bar"] and not mask[205:285, 265:292].any() and mask.mean() > 0.85


def imagej_table(cuts, columns):
    rows = []
    for number, cut in enumerate(cuts, 1):
        for region in measure.regionprops(measure.label(cut.T, connectivity=1)):
            (y, x), angle = region.centroid, (np.degrees(region.orientation) + 90) % 180
            axes = region.axis_major_length + 0.1, region.axis_minor_length + 0.1
            values = region.area / 4, x / 2, y / 2, axes[0] / 2, axes[1] / 2, angle, number
            row = dict(
                zip(["Area", "X", "Y", "Major", "Minor", "Angle", "Slice"], values, strict=True)
            )
            rows.append(",".join([str(len(rows) + 1), *(f"{row[name]:.3f}" for name in columns)]))
    return "\n".join([",".join([" ", *columns]), *rows]) + "\n"


def as_table_and_images(cuts, folder):
    columns = ["Area", "X", "Y", "Major", "Minor", "Angle", "Slice"]
    (path := folder / "Results.csv").write_text(imagej_table(cuts, columns))
    return te.characterize(te.load(path)), te.characterize(te.Sections(cuts, 0.5))


def test_imagej_s_table_gives_what_its_images_do(cuts, tmp_path):
    table, pictures = as_table_and_images(cuts, tmp_path)
    for name, interval in pictures.stereology.intervals.items():
        assert table.stereology.intervals[name].value == pytest.approx(interval.value, rel=0.06)


def test_imagej_s_angles_turn_against_the_clock_on_the_screen(cuts, tmp_path):
    sheared = [np.array([np.roll(line, k) for k, line in enumerate(cuts[0])])]
    table, pictures = as_table_and_images(sheared, tmp_path)
    angles = [
        int(line.split("drawn out at ")[1].split()[0])
        for each in (table, pictures)
        for line in each.warnings
        if "not isotropic" in line
    ]
    assert len(angles) == 2 and abs(angles[0] - angles[1]) < 5


def test_a_table_without_centres_gives_only_the_particles(cuts, tmp_path):
    (path := tmp_path / "Results.csv").write_text(imagej_table(cuts, ["Area", "Major", "Minor"]))
    found, pictures = te.characterize(te.load(path)), te.characterize(te.Sections(cuts, 0.5))
    radii = (each.stereology.intervals["mean_radius"].value for each in (found, pictures))
    assert found.s2 is None and next(radii) == pytest.approx(next(radii), rel=0.08)


@pytest.mark.parametrize(
    ("name", "flags", "doubt"),
    [("pmma", [], "are needed"), ("composite", ["--phase", "2"], "not isotropic")],
)
def test_a_real_section_gets_a_cell_and_its_doubts(real_file, name, flags, doubt, tmp_path):
    source = real_file(f"sections/{name}_resized.npy")
    assert (
        main(["reconstruct", str(source), *flags, "--restarts", "0", "-q", "-o", str(tmp_path)])
        == 0
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["volume_fraction"] == pytest.approx((np.load(source) == 1 + bool(flags)).mean())
    assert summary["verdict"]["grade"] != "good" and doubt in " ".join(summary["warnings"])
    assert "Micrographs and sections of the cell" in (tmp_path / "report.html").read_text()


def framed(image, level):
    return np.pad(image[12:-12, 12:-12], 12, constant_values=level)


def in_eyepiece(image):
    return image * (np.hypot(*(np.indices(image.shape) - 149.5)) < 148)


def above_text(cut):
    picture = Image.new("L", (300, 350))
    picture.paste(Image.fromarray(np.uint8(255) * cut.T))
    ImageDraw.Draw(picture).line([0, 300, 300, 300], 255)
    ImageDraw.Draw(picture).text((8, 305), "EHT = 15 kV\nWD = 9 mm", 255, font_size=15)
    return np.asarray(picture).T


AWKWARD = {
    "white frame": lambda cut: (framed(grey(cut), 255), {}),
    "black frame": lambda cut: (framed(grey(cut), 0), {}),
    "round field": lambda cut: (in_eyepiece(grey(cut)), {}),
    "text on the matrix's level": lambda cut: (above_text(cut), {}),
    "labels that repeat": lambda cut: (cut * (ndimage.label(cut)[0] % 20 + 1), {}),
    "holes of NaN": lambda cut: (np.where(np.eye(300) > 0, np.nan, grey(cut)), {}),
    "noise and a threshold": lambda cut: (
        70 + 100 * cut + np.random.default_rng(0).normal(0, 28, cut.shape),
        {"threshold": 120},
    ),
    "a side alone": lambda cut: (grey(cut), {"bright": True}),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_image_shows_its_profiles(cuts, name):
    image, keywords = AWKWARD[name](cuts[0])
    assert_shows(te.Sections(image, **keywords), cuts[:1], 0.025, 0.7)


def test_a_scarce_phase_is_found_and_an_empty_section_counts(cuts):
    pieces = ndimage.label(cuts[0])[0]
    few = (pieces > 0) & (pieces % 60 == 0)
    assert 0 < few.mean() < 0.01
    assert_shows(te.Sections(grey(few)), [few], 0.001)
    target = te.characterize(te.Sections([cuts[0], 0 * cuts[0]]))
    assert target.volume_fraction == pytest.approx(cuts[0].mean() / 2)
    with pytest.raises(te.InputError, match=r"of section 2, .* inverted"):
        te.characterize(te.Sections([cuts[0], ~cuts[1], cuts[2]]))


def test_a_table_keeps_its_images_apart_and_a_solid_s_table_stays_one(cuts, tmp_path):
    lines = imagej_table(cuts, ["Area", "X", "Y", "Slice"]).splitlines()
    rows = [line.rpartition(",") for line in lines[1:]]
    named = [" ,Area,X,Y,Label", *(f"{row},cut {number}.tif:7" for row, _, number in rows)]
    (path := tmp_path / "Results.csv").write_text("\n".join(named))
    assert np.mean(np.concatenate([i.ravel() for i in te.load(path).images]) > 0) == pytest.approx(
        0.2, 0.1
    )
    path.write_text("\n".join([" ,Area,X,Y", *(row for row, _, _ in rows)]))
    with pytest.raises(te.InputError, match="on top of one another"):
        te.load(path, sections=True)
    path.write_text(
        "XM,YM,ZM,Radius,Area,Mean\n"
        + "".join(f"{k},{k % 3},{k % 2},0.2,0.5,9\n" for k in range(9))
    )
    assert isinstance(te.load(path), te.Structure)


def test_one_slice_of_a_scan_points_to_its_folder(tmp_path):
    for z in range(30):
        assert z < 1 or not te.load(tmp_path / "rec000.png").warnings
        Image.new("L", (20, 20)).save(tmp_path / f"rec{z:03d}.png")
    assert "give their folder" in te.load(tmp_path / "rec000.png").warnings[0]


def test_uneven_light_is_taken_out(cuts):
    lamp = np.linspace(0.5, 1.4, 300)[:, None] * (1 - 0.2 * np.linspace(-1, 1, 300) ** 2)
    sections = te.Sections([grey(cuts[0]) * lamp, grey(cuts[1]) * lamp.T])
    assert_shows(sections, cuts[:2], 0.015)
    assert any("light is uneven" in note for note in segmentation_of(sections).notes)


def etched(cuts):
    """Bright particles in a matrix that is partly dark, and partly grey."""
    patches = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=cuts[0].shape), 12) > 0
    noise = np.random.default_rng(1).normal(0, 8, patches.shape)
    return np.where(cuts[0], 200, np.where(patches, 120, 40)) + noise, patches & ~cuts[0]


def test_three_grey_levels_get_thresholds_that_work(cuts):
    image = etched(cuts)[0]
    with pytest.raises(te.InputError, match="3 grey levels") as refusal:
        te.characterize(te.Scan(np.dstack([image] * 8)))
    level = float(re.search(r"threshold=(\S+), bright=True", str(refusal.value))[1])
    assert_shows(te.Sections([image], threshold=level, bright=True), cuts[:1], 0.001)


def test_a_tinted_constituent_is_no_annotation(cuts, tmp_path):
    image, patches = etched(cuts)
    tint = patches * np.random.default_rng(2).normal(20, 3, image.shape)
    colours = np.dstack([(image + tint).T, image.T, (image - tint).T])
    assert 0 < (np.ptp(colours, axis=-1) > np.ptp(colours) / 4).mean() < 0.03
    Image.fromarray(colours.clip(0, 255).astype(np.uint8)).save(tmp_path / "etched.png")
    assert_shows(te.load(tmp_path / "etched.png", threshold=165, bright=True), cuts[:1], 0.002)


def test_a_note_says_how_much_the_threshold_matters():
    greys = np.random.default_rng(0).uniform(0, 100, (60, 60, 60))
    # The two sides are 50 apart, and 2.5 more or less of 20 are an eighth.
    target = te.characterize(te.Scan(greys, threshold=20, dark=True, trim=False))
    (note,) = (note for note in target.notes if note.startswith("A threshold 2.5 lower"))
    changes = [int(change) for change in re.findall(r"([-+]\d+)%", note)]
    assert changes == pytest.approx([-12.5, 12.5], abs=2)


@pytest.mark.filterwarnings("ignore:The sections show only")
def test_the_report_shows_a_large_micrograph_as_a_whole(cuts):
    sections = te.Sections([grey(cuts[0])], 0.5)
    result = te.reconstruct(sections, count=25, restarts=0)
    (tile,) = overview_tiles(result, sections)
    assert (
        tile.plane.sides.tolist() == [150, 150]
        and (tile.plane.inclusions != cuts[0]).mean() < 0.015
    )
    assert "The first micrograph as a whole" in te.Report(result, sections).html


def test_an_empty_column_of_a_table_counts_as_absent(tmp_path):
    (path := tmp_path / "Results.csv").write_text(" ,Area,Major,Minor,Angle\n1,20,6,4,\n2,9,4,2,\n")
    assert te.load(path).areas.tolist() == [20, 9] and te.load(path).aspects.tolist() == [1.5, 2]
