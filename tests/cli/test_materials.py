"""The commands that take materials. Conductivity stands in for stiffness where that saves time."""

import csv
import json

import numpy as np
import pytest
import reference
import tifffile
from independent.images import conductivities
from scipy import stats

import torch_ellipsoids as te
from torch_ellipsoids.cli import main

CONDUCTORS = te.Material(conductivity=1), te.Material(conductivity=5)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "k.toml").write_text("[matrix]\nconductivity = 1\n[inclusions]\nconductivity = 5")
    te.export(source := reference.packed_cell(40, 0.15), "source.json")
    tifffile.imwrite("scan.tif", reference.image(source, 48).astype(np.uint8).T)

    def command(line, status=0):
        assert main(line.split()) == status
        said = capsys.readouterr()
        return json.loads(said.out) if "--json" in line else said.out + said.err

    return command


def test_properties_prints_what_the_library_gives(run, tmp_path):
    line = "properties source.json --elastic 1,0.35,0,0 --resolution 12"
    answer, text = run(f"{line} --json"), run(f"{line} -o card.inp -o fields.vti")
    wanted = te.properties(te.load("source.json"), [te.Material(1, 0.35), te.Material.void()], 12)
    np.testing.assert_allclose(answer["stiffness"], wanted.stiffness.detach(), atol=1e-9)
    assert answer["conductivity"] is None and f"{wanted.constants.young[0]:.4g}" in text
    assert "ANISOTROPIC" in (tmp_path / "card.inp").read_text()
    assert "von_mises" in (tmp_path / "fields.vti").read_text()


def test_an_accuracy_is_kept_by_an_independent_solver_and_the_report_shows_it(run, tmp_path):
    summary = run(
        "reconstruct scan.tif --materials k.toml --accuracy 0.02 --restarts 0 -o out --json"
    )
    found, cell = summary["properties"], te.load("out/structure.json").ellipsoids
    assert (
        found["met"]
        and summary["count"] < 40
        and "the accuracy of 2%" in summary["verdict"]["text"]
    )
    image = reference.image(cell, round(summary["box"][0]))
    ours, theirs = (conductivities(x, 5) for x in (image, tifffile.imread("scan.tif").T > 0))
    np.testing.assert_allclose(ours, theirs, rtol=0.02)
    page = (tmp_path / "out/report.html").read_text()
    maxwell = 1 + 3 * summary["volume_fraction"] / (7 / 4 - summary["volume_fraction"])
    assert f"{maxwell:.4g}" in page and "Property against cell size" in page
    both = run("compare out/structure.json scan.tif --materials k.toml --json")
    np.testing.assert_allclose(
        both["source"]["properties"]["conductivity"], found["source"]["conductivity"]
    )


def test_an_accuracy_that_no_cell_has_is_not_claimed():
    source = reference.packed_cell(14, 0.15)
    settings = {"materials": CONDUCTORS, "accuracy": 1e-5, "restarts": 0, "distinct": True}
    result = te.reconstruct(source, **settings)
    assert result.properties.met is False and "No cell of up to 14" in result.verdict.text
    assert result.properties.deviations["conductivity"] > 1e-5


@pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")
def test_without_a_source_the_size_grows_until_nothing_changes(monkeypatch):
    monkeypatch.setattr("torch_ellipsoids.reconstruction.sizing.trials.SETTLED_COUNT", 16)
    balls = te.population(1.0, volume_fraction=0.2)
    result = te.reconstruct(balls, materials=CONDUCTORS, accuracy=0.05)
    assert result.properties.met and [trial.count for trial in result.properties.trials] == [
        8,
        16,
        32,
    ]
    maxwell = 1 + 3 * 0.2 / (7 / 4 - 0.2)
    np.testing.assert_allclose(result.properties.cell.conductivity.diag(), maxwell, rtol=0.05)


def test_the_report_of_a_stiffness_draws_its_figures(monkeypatch):
    monkeypatch.setattr("torch_ellipsoids.homogenization.specimens.LEAST_SIDE", 24)
    source, solids = reference.packed_cell(3, 0.2), [te.Material(1, 0.35), te.Material(5, 0.2)]
    result = te.reconstruct(source, materials={"matrix": solids[0], "<b>glass": solids[1]})
    assert result.exact and result.properties.deviations["stiffness"] < 0.005
    report = te.Report(result, source)
    assert (
        "Mori-Tanaka" in report.html and "pull along z" in report.html and "<b>" not in report.html
    )
    assert all(report.pictures[name][1:4] == b"PNG" for name in ("young", "sizes", "stress"))


def test_an_ensemble_gains_properties_and_their_interval(run, tmp_path):
    line = "reconstruct source.json --count 8 --restarts 0 --realizations 3 --jobs 1 -o many"
    run(line)
    means = run(f"{line} --materials k.toml --json")["properties"]
    with (tmp_path / "many/ensemble.csv").open() as table:
        values = [float(row["k33"]) for row in csv.DictReader(table)]
    own = run("properties many/0001/structure.json --materials k.toml --json")["conductivity"][2][2]
    low, high = stats.t.interval(0.95, 2, np.mean(values), stats.sem(values))
    assert values[1] == pytest.approx(own)
    assert means["mean"]["conductivity"][2][2] == pytest.approx((low + high) / 2)
    assert means["half_width"]["conductivity"][2][2] == pytest.approx((high - low) / 2)
    assert "conductivity 33" in run(f"{line} --materials k.toml")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("reconstruct scan.tif --accuracy 0.01 -o out", "--accuracy needs --materials"),
        ("reconstruct scan.tif --materials k.toml --accuracy 1 -o out", "0.01 for 1 %"),
        (
            "reconstruct scan.tif --materials k.toml --accuracy 0.1 --box 9 -o out",
            "leave out --box",
        ),
        ("reconstruct scan.tif --materials none.toml -o out", "no such file"),
        ("properties scan.tif --elastic 1,0.3", "E,nu of the inclusions"),
        ("properties source.json --elastic 1,0.3,2,0.3,3,0.3", "Give --elastic E,nu,E,nu."),
        ("properties scan.tif --materials k.toml -o out.stl", ".inp for the material's card"),
        ("export source.json -o out.inp --materials k.toml", "needs one young and poisson"),
    ],
)
def test_a_slip_is_refused_before_any_work(run, tmp_path, line, message):
    assert message in run(line, status=2) and not list(tmp_path.glob("out*"))


@pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")
def test_shapes_give_way_where_every_size_is_too_weak(monkeypatch):
    """The source's particles are more slender than those of its target."""
    monkeypatch.setattr("torch_ellipsoids.homogenization.specimens.VOXELS_IN_A_RADIUS", 4)
    monkeypatch.setattr("torch_ellipsoids.reconstruction.sizing.trials.SETTLED_COUNT", 16)
    monkeypatch.setattr("torch_ellipsoids.reconstruction.sizing.trials.TRIED_COUNTS", (8, 16))
    # The S2 of so few particles is mostly chance, and must not end the steering.
    monkeypatch.setattr("torch_ellipsoids.reconstruction.sizing.trials.S2_SACRIFICE", 1)
    rng = np.random.default_rng(0)
    centers, angles = rng.random((27, 3)), rng.uniform(0, 6, (27, 3))
    stout, slender = (
        te.separate(te.Ellipsoids.from_tait_bryan(centers, np.tile(axes, (27, 1)), angles))
        for axes in (0.1 * np.array([k**2, 1 / k, 1 / k]) for k in (1.2, 1.35))
    )
    wish = {"materials": CONDUCTORS, "accuracy": 0.01, "source": slender, "restarts": 0}
    stout_target = te.characterize(stout)
    kept, steered = (te.reconstruct(stout_target, refine=given, **wish) for given in (False, None))
    monkeypatch.setattr("torch_ellipsoids.reconstruction.sizing.steering.MOST_ELONGATION", 1.02)
    bounded = te.reconstruct(stout_target, **wish)
    for result in (kept, bounded):
        assert not result.properties.met and "stretched" not in " ".join(result.warnings)
    assert steered.properties.met and "stretched" in " ".join(steered.warnings)
    assert (steered.cell.semi_axes.amax(1) / steered.cell.semi_axes.amin(1)).mean() < 1.2**3 * 4 / 3
    reference.assert_valid(steered, stout.volume_fraction.item())
    ours, theirs = (te.homogenize(cell, 5).detach() for cell in (steered.cell, slender))
    np.testing.assert_allclose(ours, theirs, atol=0.01 * theirs.max())


@pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")
def test_a_source_that_is_known_too_roughly_certifies_no_cell(monkeypatch):
    monkeypatch.setattr("torch_ellipsoids.homogenization.specimens.MOST_SIDE", 16)
    monkeypatch.setattr("torch_ellipsoids.homogenization.specimens.BLOCK_SIDE", 10)
    scan = te.Scan(reference.image(reference.packed_cell(40, 0.15), 48))
    result = te.reconstruct(scan, materials=CONDUCTORS, accuracy=0.07, restarts=0)
    found = result.properties
    assert found.deviations["conductivity"] < 0.03 and not found.met
    assert "known only to" in " ".join(result.verdict.advice)


@pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")
def test_the_report_of_grains_in_a_void_leaves_out_the_theories_that_need_a_matrix(monkeypatch):
    monkeypatch.setattr("torch_ellipsoids.homogenization.specimens.LEAST_SIDE", 16)
    source = te.Ellipsoids([[0.5] * 3], [[0.3, 0.3, 0.4]])
    result = te.reconstruct(source, materials=[te.Material.void(), te.Material(5, 0.2, 1.0, 2)])
    page, found = te.Report(result, source).html, result.properties
    assert found.stresses is None and not any(values.any() for values in found.cell.constants)
    assert "does not reach across" in page and "<th>Mori-Tanaka" not in page
    assert "e-100" not in page and "is nan" not in page


@pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")
def test_an_accuracy_is_not_claimed_against_plain_voxels(monkeypatch):
    monkeypatch.setattr("torch_ellipsoids.reconstruction.sizing.trials.TRIED_COUNTS", (8,))
    source = reference.packed_cell(16, 0.15)
    wish = {"materials": CONDUCTORS, "accuracy": 0.05, "restarts": 0}
    assert te.reconstruct(source, **wish).properties.met
    monkeypatch.setattr("torch_ellipsoids.reconstruction.sizing.trials.PROBE_MARGIN", 1e-6)
    assert not te.reconstruct(source, **wish).properties.met


def test_a_source_that_cannot_be_solved_still_gets_its_cell():
    image = reference.image(reference.packed_cell(40, 0.15), 48)
    radii = np.hypot(*(np.indices((48, 48)) - 23.5))[..., None].repeat(48, 2)
    tube = te.Scan(image, mask=(radii > 5) & (radii < 24))
    with pytest.warns(te.ReconstructionWarning) as said:
        result = te.reconstruct(tube, materials=CONDUCTORS, count=8, restarts=0)
    assert any("not known: the specimen is hollow" in str(each.message) for each in said)
    maxwell = 1 + 3 * result.volume_fraction / (7 / 4 - result.volume_fraction)
    assert result.properties.source is None
    assert result.properties.cell.conductivity.trace() / 3 == pytest.approx(maxwell, rel=0.03)


def test_all_sizes_share_one_time_limit():
    balls = te.population(1.0, volume_fraction=0.1)
    with pytest.warns(te.ReconstructionWarning) as said:
        result = te.reconstruct(balls, materials=CONDUCTORS, accuracy=0.01, time_limit=1e-6)
    assert any("ended the search for a size" in str(each.message) for each in said)
    assert len(result.properties.trials) == 1 and result.settings.time_limit == 1e-6


def test_a_batch_of_materials_makes_no_cell():
    batch = CONDUCTORS[0], te.Material(conductivity=[[2], [3]])
    with pytest.raises(te.InputError, match="'inclusions' is a batch"):
        te.reconstruct(te.population(1.0, volume_fraction=0.1), materials=batch)
