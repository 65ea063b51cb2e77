import csv
import json

import pytest
from archives import run
from substep.analysis import Calibration, find_bursts, fit_hmm
from substep.instrument.jobs.dye_analysis import analyze_dyes
from substep.simulator import Dyes, Simulation, Species, simulate

SETUP = """
[calibration]
gamma = 0.7
forster_radius_nm = 5.5

[simulation]
excitation = "pulsed"
detectors = 3
dyes = {gamma = 0.7}
species = [{levels = [0.01, 0.5], dwell_ms = 30, donor_anisotropy = [0.2]}]
"""


def test_distances_lifetimes_and_anisotropies_reach_the_json_and_the_tables(tmp_path):
    setup, archive, tables = tmp_path / "setup.toml", tmp_path / "run.h5", tmp_path / "tables"
    setup.write_text(SETUP)
    run("simulate", "--setup", setup, "--seconds", 20, "--seed", 1, "--out", archive)
    result = run("analyze", archive, "--setup", setup, "--states", 2, "--csv", tables, "--json")
    found = json.loads(result.stdout)
    state = found["states"][1]
    assert state["distance_nm"] == pytest.approx(5.5, abs=0.1)
    assert state["ml_distance_nm"] == pytest.approx(5.5, abs=0.1)
    assert state["donor_lifetime_ns"] == pytest.approx(2, rel=0.05)
    assert state["donor_anisotropy"] == pytest.approx(0.2, abs=0.02)
    assert any("distance of state 1:" in warning for warning in found["warnings"])

    rows = {
        path.stem: list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
        for path in tables.iterdir()
    }
    assert {"populations", "bva", "decays", "fcs"} <= rows.keys()
    assert float(rows["states"][1]["distance_nm"]) == pytest.approx(state["distance_nm"])
    assert all("ml_distance_high_nm" in rows[name][0] for name in ("bursts", "dwells"))


def test_a_state_without_an_acceptor_is_not_given_a_distance_in_silence():
    species = (Species(levels=(0.6,)), Species(donor_only=True))
    simulation = Simulation(species=species, renew=True, excitation="pie", dyes=Dyes(leakage=0.12))
    bursts = find_bursts(simulate(simulation, 5, 1))
    dyes = analyze_dyes(bursts, fit_hmm(bursts, 2), Calibration(forster_radius_nm=5.5))
    assert any("state 1: its stoichiometry" in warning for warning in dyes.warnings)
