"""`analyze` with no options, on data whose answers others have published."""

import tarfile

import numpy as np
import pytest
from archives import run, run_json


def levels_of(result):
    return [state["level"] for state in result["states"]]


def of_traces(data, name, folder):
    with tarfile.open(data / f"corpus/{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return run_json("analyze", *sorted(path for path in folder.rglob("*") if path.is_file()))


def test_the_default_run_of_6_s_has_three_conformations_and_a_cycle(data):
    result = run_json("analyze", data / "corpus/three_level_6s.h5")
    assert levels_of(result) == pytest.approx([0.3, 0.5, 0.7], abs=0.02)
    assert sorted(result["cycle"]["order"]) == [0, 1, 2]
    assert [view["name"] for view in result["check"]["views"]][:2] == ["histogram", "covariance"]


def test_one_laser_gives_both_readings_of_a_low_level(data):
    result = run_json("analyze", data / "corpus/low_level.h5")
    (other,) = result["alternatives"]
    assert (result["confidence"], other["dynamics"]) == ("likely", "static")
    assert other["levels"] == pytest.approx([0.1, 0.6], abs=0.02)
    text = " ".join(run("analyze", data / "corpus/low_level.h5").stdout.split())
    assert "Also possible: two conformations, at 0.11 and 0.61" in text
    assert "ALEX or PIE would decide" in text


def test_dna_whose_s_varies_is_two_static_populations(data):
    result = run_json("analyze", data / "corpus/alex_dna.h5")
    assert levels_of(result) == pytest.approx([0.42, 0.83], abs=0.05)
    assert result["dynamics"] == "static"


def test_a_wide_measured_level_is_not_counted_twice(data, tmp_path):
    result = of_traces(data, "ssb2", tmp_path)
    assert levels_of(result) == pytest.approx([0.255, 0.75], abs=0.05)
    assert np.sum(result["rates_per_s"], axis=1) == pytest.approx(0.55, rel=1 / 3)
    assert 3 in [len(each["levels"]) for each in result["alternatives"]]


def test_a_jump_within_a_bin_is_no_visit_to_the_level_between(data, tmp_path):
    rates = np.array([[0, 0.32, 0.42], [0.31, 0, 0.39], [0.06, 0.40, 0]])
    result = of_traces(data, "driven_ring", tmp_path)
    assert np.array(result["rates_per_s"]) == pytest.approx(rates, rel=0.2, abs=0.015)
    assert result["sample"]["acceptor_dark_share"] == 0
