import csv
import json
from dataclasses import replace

import pytest
from click.testing import CliRunner
from substep.instrument import plan
from substep.instrument.cli import main
from substep.instrument.files.data_set import DataSet
from substep.instrument.jobs.planning.conditions import Conditions
from substep.instrument.jobs.planning.costs import costs_of_flaws
from substep.instrument.jobs.planning.pilot import measure_pilot
from substep.instrument.jobs.planning.plan import Plan
from substep.instrument.jobs.planning.trials import Cell, Forecast, forecast
from substep.instrument.setup import Setup


def run(*arguments, succeeds=True):
    result = CliRunner().invoke(main, [*map(str, arguments)], catch_exceptions=False)
    assert (result.exit_code == 0) == succeeds, result.output
    return result


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("rotor") / "ring.h5"
    run("simulate", "--preset", "rotor-36", "--seconds", 20, "--seed", 4, "--out", path)
    return path


def test_rotor_prints_and_draws_its_verdict(recording, tmp_path):
    outputs = ["--report", tmp_path / "r.html", "--csv", tmp_path, "--figures", tmp_path]
    result = json.loads(
        run("rotor", recording, "--forster-radius-nm", 5.5, "--json", *outputs).stdout
    )
    assert (result["verdict"], result["positions"], result["simulated"]) == ("rotor", 10, True)
    assert [ring["positions"] for ring in result["rings"]] == [3, *range(8, 18)]
    assert (10 in result["positions_plausible"], result["substeps"]) == (True, [])
    assert result["spread"]["distance_nm"] < 0.08
    with (tmp_path / "molecules.csv").open() as file:
        assert len(list(csv.DictReader(file))) == result["bursts"]
    assert result["dwell_ms"] == pytest.approx(15, rel=0.2)
    assert (result["near_nm"], result["far_nm"]) == pytest.approx((4.2, 7.5), abs=0.15)
    assert result["turning_share"] > 0.85
    assert result["models"][0]["name"] == "ring of 10"
    assert f"({result['confidence']})" in result["sentence"].split(". ")[0]
    assert (result["confidence"] == "firm") == (result["alternatives"] == [])
    with (tmp_path / "models.csv").open(encoding="utf-8-sig") as file:
        assert [row["why"] for row in csv.DictReader(file)] == [m["why"] for m in result["models"]]
    with (tmp_path / "steps.csv").open() as file:
        shares = [float(row["share"]) for row in csv.DictReader(file)]
    assert shares == pytest.approx([step["share"] for step in result["steps"]])
    figures = {path.stem for path in tmp_path.glob("*.svg")}
    assert figures == {
        "ring",
        "step-sizes",
        "staircase",
        "decoded-bursts",
        "ring-sizes",
        "evidence",
    }
    assert "steps of 36°" in (tmp_path / "r.html").read_text("utf-8")


def test_without_a_rotor_there_are_no_numbers_to_quote(recording):
    result = json.loads(run("rotor", recording, "--positions", 3, "--json").stdout)
    assert result["verdict"] != "rotor"
    assert [result[key] for key in ("positions", "dwell_ms", "turning_share")] == [None] * 3
    assert result["steps"] == []


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--positions", "2,10"], "from 3 to 24"),
        (["--positions", "3,20-30"], "from 3 to 24"),
        (["--positions", "17-8"], "3,8-17"),
        (["--positions", "ten"], "such as 3,10"),
        (["--near-nm", 8, "--far-nm", 4], "not less than"),
    ],
)
def test_bad_geometry_is_refused(recording, arguments, cause):
    assert cause in run("rotor", recording, *arguments, succeeds=False).output
    assert cause in run("plan", *arguments, succeeds=False).output


def test_a_pilot_gives_back_the_simulated_conditions(tmp_path):
    setup = tmp_path / "wide.toml"
    setup.write_text(
        '[simulation]\npreset = "rotor-120"\nmolecules = 27\nbox_um = [6.5, 6.5, 33.0]\n'
        "peak_hz = 150e3\nbackground_hz = [2e3, 1e3]\n"
    )
    run("simulate", "--setup", setup, "--seconds", 60, "--seed", 1, "--out", tmp_path / "pilot.h5")
    values, _ = measure_pilot(DataSet([tmp_path / "pilot.h5"]), Setup())
    found = Conditions(**values)
    truth = Conditions(peak_khz=150, molecules=0.15)
    for name in ("peak_khz", "dwell_ms", "diffusion_time_ms", "molecules", "near_nm", "far_nm"):
        assert getattr(found, name) == pytest.approx(getattr(truth, name), rel=0.3), name
    assert found.background_khz == pytest.approx((2, 1), rel=0.25)


def test_a_lucky_length_is_not_recommended():
    wrong_at = {(10, 1), (10, 2), (10, 7), (3, 1)}

    def scripted(_trial, tasks):
        return ["undecided" if task[1:3] in wrong_at else "right" for task in tasks]

    options = {"repeats": 20, "seed": 0, "map_tasks": scripted}
    result = forecast(Conditions(), Setup(), max_seconds=300, **options)
    assert result.seconds_needed == 20
    runs = {cell.seconds: cell.runs for cell in result.cells if cell.positions == 10}
    assert runs == {1: 4, 2: 4, 4: 20, 7: 4, 12: 20, 20: 20}
    assert forecast(Conditions(), Setup(), max_seconds=12, **options).seconds_needed is None
    assert "may be just enough" in plan(max_seconds=12, **options).sentence()
    assert "at least 95%" in plan(**options).sentence()
    assert "rough guide" in plan(**options | {"repeats": 4}).sentence()


def test_plan_names_the_costliest_imperfection():
    rough = Conditions(donor_only_share=0.8, speed_spread=0.05)
    cell = Cell(
        peak_khz=100, dwell_ms=15, positions=3, seconds=7, runs=1, right=1, wrong=0, undecided=0
    )
    own = Forecast(conditions=rough, cells=(cell,), seconds_needed=7)
    costs = costs_of_flaws(own, Setup(), 1, 0, map)
    assert list(costs) == ["donor-only molecules", "spread in speed"]
    sentence = Plan(own=own, around=(), max_seconds=7, costs=costs).sentence()
    assert "costliest imperfection is donor-only molecules" in sentence


def test_plan_finds_darkness_hopeless_on_all_cores_as_on_one(tmp_path):
    arguments = [
        "--peak-khz",
        12,
        "--repeats",
        2,
        "--max-seconds",
        2,
        "--report",
        tmp_path / "p.html",
    ]
    result = json.loads(run("plan", *arguments, "--json").stdout)
    serial = forecast(replace(Conditions(), peak_khz=12), Setup(), repeats=2, max_seconds=2, seed=0)
    assert result["seconds_needed"] is None
    assert [cell["undecided"] for cell in result["cells"]] == [c.undecided for c in serial.cells]
    assert "Even 2 s is not enough" in (tmp_path / "p.html").read_text("utf-8")
