import csv
import json

import numpy as np
import pytest
from archives import run
from substep.analysis import correlate
from substep.instrument import load


@pytest.fixture(scope="module")
def dye(tmp_path_factory):
    path = tmp_path_factory.mktemp("fcs") / "dye.h5"
    run("simulate", "--preset", "free-dye", "--seconds", 8, "--seed", 1, "--out", path)
    return path


def fcs_json(*words):
    result = run("fcs", *words, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_the_json_holds_the_notebooks_curve_and_a_fit(dye):
    found, curve = fcs_json(dye, "--background-hz", "3000,3000"), correlate(load(dye))
    for key in ("lag_s", "g", "g_error"):
        np.testing.assert_array_equal(found[key], getattr(curve, key))
    assert found["simulated"]
    assert found["fit"]["tau_diff_ms"] == pytest.approx(0.26, rel=0.15)
    assert found["fit"]["molecules"] == pytest.approx(0.206, rel=0.1)


def test_a_part_and_a_pair_of_detectors(dye):
    found = fcs_json(dye, "--pair", "0+1,1", "--start", 2, "--stop", 5)
    part = load(dye).between(2, 5)
    assert found["duration_s"] == pytest.approx(3)
    assert found["rates_hz"] == pytest.approx([len(part) / 3, part.detectors.sum() / 3])


def test_plot_table_and_page_are_written_and_never_replaced(dye, tmp_path):
    plot, table, page = (tmp_path / name for name in ("g.png", "g.csv", "g.html"))
    words = ("fcs", dye, "--calibrate", 406, "--plot", plot, "--csv", table, "--report", page)
    text = run(*words).stdout
    assert "not corrected for background" in text
    assert "Calibrated waist" in text
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "Diffusion time" in page.read_text("utf-8")
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [float(row["g"]) for row in rows] == pytest.approx(fcs_json(dye)["g"])
    assert "--force" in run(*words).stderr


def test_a_curve_without_a_decay_is_still_given(tmp_path):
    setup, buffer = tmp_path / "setup.toml", tmp_path / "buffer.h5"
    setup.write_text("[simulation]\nmolecules = 0\n")
    run("simulate", "--setup", setup, "--seconds", 5, "--out", buffer)
    found = fcs_json(buffer, "--plot", tmp_path / "flat.svg")
    assert found["fit"] is None
    assert "no decay" in found["warnings"][0]
    assert found["g"][-1] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--pair", "donor"), "two values"),
        (("--pair", "0,5"), "'5' has 0 photon"),
        (("--start", 50), "0 photon"),
        (("--start", 3, "--stop", 2), "stop after the start"),
        (("--components", 3), "from 1 to 2"),
        (("--plot", "curve.bmp"), ".png"),
    ],
)
def test_a_mistake_is_named(dye, words, cause):
    result = run("fcs", dye, *words)
    assert result.exit_code != 0
    assert cause in result.stderr
