import csv
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from archives import run
from substep import analysis
from substep.analysis.dyes import tallies
from substep.analysis.dyes.corrections import SEARCH
from substep.analysis.errors import InputError
from substep.instrument import analyze_files, calibrate_files, load, load_response, load_setup
from substep.instrument.files.readers import photon_file
from substep.simulator import Dyes, Simulation, Species, simulate

TRUTH = {"leakage": 0.08, "delta": 0.075, "direct_excitation": 0.06, "gamma": 0.7, "beta": 0.8}
DYES = "{gamma = 0.7, leakage = 0.08, direct_excitation = 0.06, beta = 0.8}"
KINDS = {
    "donor": "{donor_only = true}",
    "acceptor": "{acceptor_only = true}",
    "low": "{levels = [0.2]}",
    "high": "{levels = [0.75]}",
}


def simulated(folder, name, species, more='excitation = "pie"', seconds=4):
    setup = folder / f"{name}.toml"
    setup.write_text(
        f"[simulation]\nspecies = [{species}]\ndyes = {DYES}\nbackground_hz = [500, 500]\n{more}"
    )
    out = folder / f"{name}.h5"
    run("simulate", "--setup", setup, "--seconds", seconds, "--seed", 1, "--out", out)
    return out


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrate")
    return {name: simulated(folder, name, species, seconds=12) for name, species in KINDS.items()}


def test_several_files_give_a_setup_file_that_corrects_an_analysis(files, tmp_path):
    given, out = tmp_path / "given.toml", tmp_path / "found.toml"
    given.write_text('[sample]\nname = "µ \\"x\\""\n[calibration]\nforster_radius_nm = 5.5')
    result = calibrate_files(list(files.values()), given, out=out, report=tmp_path / "page.html")
    found = result.summary()
    for name, truth in TRUTH.items():
        reach = np.ptp(found[f"{name}_ci"]) / 2
        assert abs(found[name] - truth) < 1.5 * reach < (0.1 if truth > 0.5 else 0.01)
    assert (found["gamma_from"], found["missing"]) == ("populations", {})
    assert found["donor_lifetime_ns"] == pytest.approx(4, rel=0.03)
    assert load_setup(out) == result.setup
    assert result.setup.sample.name == 'µ "x"'
    assert result.text().splitlines()[0] in (tmp_path / "page.html").read_text("utf-8")
    repeated = (tmp_path / "page.html").read_text("utf-8").split("<pre>", 1)[1]
    assert ("forster_radius_nm = 5.5" in repeated, "gamma" in repeated) == (True, False)
    assert result._repr_html_().count("<img") == 1
    with pytest.raises(InputError, match="exists"):
        calibrate_files(files["low"], out=out)

    setup = replace(result.setup, analysis=replace(result.setup.analysis, states=1))
    (state,) = analyze_files(files["high"], setup).summary()["states"]
    assert state["efficiency"] == pytest.approx(0.75, abs=0.01)
    assert np.ptp(state["efficiency_ci"]) > 1.2 * np.ptp(state["level_ci"])


def test_one_population_gives_gamma_by_its_lifetime(files):
    found = calibrate_files([files[name] for name in ("donor", "acceptor", "high")]).summary()
    assert found["gamma_from"] == "lifetime"
    assert (found["gamma"], found["beta"]) == pytest.approx((0.7, 0.8), abs=0.05)


def test_one_pulsed_laser_gives_the_leakage_and_gamma(tmp_path):
    species = KINDS["donor"] + ", {levels = [0.55]}"
    path = simulated(tmp_path, "one", species, 'excitation = "pulsed"\nrenew = true', seconds=20)
    given = tmp_path / "given.toml"
    given.write_text("[calibration]\ndirect_excitation = 0.06")
    found = calibrate_files(path, given).summary()
    assert found["leakage"] == pytest.approx(0.08, abs=0.005)
    assert found["gamma"] == pytest.approx(0.7, abs=0.04)
    assert "two lasers" in found["missing"]["beta"]


def test_what_the_data_cannot_give_is_null_with_the_sample_that_would(files):
    found = calibrate_files([files["low"], files["high"]]).summary()
    assert [found[name] for name in TRUTH] == [None] * 5
    assert "only the donor" in found["missing"]["gamma"]
    assert "only the acceptor" in found["missing"]["delta"]


def test_a_real_donor_only_sample_gives_only_the_leakage(data, tmp_path):
    path, out = data / "smfbox/6A1.hdf5", tmp_path / "found.toml"
    found = json.loads(run("calibrate", path, "--out", out, "--json").stdout)
    # In bright bursts the background matters little. These hold 2700 leaked photons.
    bright = analysis.find_bursts(load(path), analysis.BurstSearch(kind="window", window_us=300))
    donor, leaked, _ = bright.counts.sum(axis=0) - bright.durations_s @ bright.background_hz
    assert found["leakage"] == pytest.approx(leaked / donor, abs=0.005)
    assert {name for name in TRUTH if found[name] is None} == found["missing"].keys()
    assert found["missing"].keys() == TRUTH.keys() - {"leakage"}
    assert load_setup(out).calibration.gamma == 1


def test_a_mixture_that_blinks_and_bleaches_needs_no_gates():
    species = Species(levels=(0.2, 0.75), share=3, spread_nm=0.15), Species(donor_only=True)
    factors = {name: value for name, value in TRUTH.items() if name != "delta"}
    sample = Simulation(
        species=(*species, Species(acceptor_only=True)),
        dyes=Dyes(**factors, blink_share=0.15, blink_ms=0.5, bleach_photons=4000),
        excitation="us-alex",
        renew=True,
        peak_hz=200e3,
        background_hz=(1000, 1000),
    )
    photons = simulate(sample, 150, seed=1)
    bursts = analysis.find_bursts(photons, SEARCH)
    found = analysis.measure_corrections(bursts, detector_map=photons.detector_map)
    for name, truth in TRUTH.items():
        assert getattr(found, name).value == pytest.approx(
            truth, abs=0.04 if truth > 0.5 else 0.005
        )
        low, high = getattr(found, name).ci
        assert abs(getattr(found, name).value - truth) < high - low


@pytest.mark.parametrize(
    ("excitation", "blinks"),
    [
        ("us-alex", {"donor_blink_photons": 3, "donor_dark_us": 6}),
        ("pie", {"donor_blink_photons": 7, "acceptor_blink_photons": 20}),
    ],
)
def test_brief_blinks_that_the_light_drives_stay_out_of_gamma_and_beta(excitation, blinks):
    factors = {name: value for name, value in TRUTH.items() if name != "delta"}
    sample = Simulation(
        species=(Species(levels=(0.2,)), Species(levels=(0.75,))),
        dyes=Dyes(**factors, **{"donor_dark_us": 20, "acceptor_dark_us": 20} | blinks),
        excitation=excitation,
        held_s=0.02,
        held_gap_s=0.02,
        peak_hz=150e3,
        background_hz=(500, 500),
        dead_time_ns=50,
        afterpulse_chance=0.005,
    )
    photons = simulate(sample, 12, seed=1)
    bursts = analysis.find_bursts(photons, replace(SEARCH, background_hz=(250, 250, 250)))
    given = analysis.Calibration(leakage=0.08, direct_excitation=0.06)
    found = analysis.measure_corrections(bursts, given, detector_map=photons.detector_map)
    for name in ("gamma", "beta"):
        low, high = getattr(found, name).ci
        assert 0.9 * TRUTH[name] < low < TRUTH[name] < high < 1.1 * TRUTH[name]
    assert any("dark states" in text for text in found.warnings)


def test_tasks_that_run_elsewhere_change_no_result(files, monkeypatch):
    def by_pickle(function, tasks):
        sent.extend(tasks)
        return [pickle.loads(pickle.dumps(function))(task) for task in tasks[::-1]][::-1]

    sent, photons = [], load(files["high"])
    bursts = analysis.find_bursts(photons, SEARCH)[:40]
    monkeypatch.setattr(tallies, "TASK_PHOTONS", bursts.ticks.size // 4)
    known = {"gamma": 0.7, "leakage": 0.08, "direct_excitation": 0.06}
    here, there = (
        analysis.measure_corrections(bursts, known=known, map_tasks=each)
        for each in (map, by_pickle)
    )
    assert len(sent) > 2
    assert here.beta == there.beta
    assert here.beta.value == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        ('excitation = "us-alex"', "lasers: the first has PIE .* the second µs-ALEX"),
        ('excitation = "pie"\ndetectors = 4', r"detectors: .* the second the donor on \[0, 2\]"),
        ('excitation = "pie"\npulse_rate_hz = 4e7', "clocks: .* 20 MHz, .* 40 MHz"),
    ],
)
def test_files_that_do_not_go_together_are_named(files, tmp_path, other, difference):
    odd = simulated(tmp_path, "odd", KINDS["low"], other)
    with pytest.raises(InputError, match=f"low.h5 and .*odd.h5 differ in their {difference}"):
        calibrate_files([files["low"], odd])


def test_files_with_one_dye_take_the_windows_found_in_the_others(files, tmp_path, monkeypatch):
    one_laser = simulated(tmp_path, "one", KINDS["high"], 'excitation = "pulsed"')
    open_reader = photon_file.open_reader

    def silent_on_lasers(*arguments):
        reader = open_reader(*arguments)
        reader.info = replace(reader.info, detector_map=None)
        return reader

    monkeypatch.setattr(photon_file, "open_reader", silent_on_lasers)
    found = calibrate_files([files["donor"], files["low"]]).summary()
    assert found["leakage"] == pytest.approx(0.08, abs=0.005)
    with pytest.raises(InputError, match=r"one\.h5 differ in their lasers"):
        calibrate_files([files["low"], one_laser])


def test_a_continuous_laser_alone_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs two lasers"):
        calibrate_files(simulated(tmp_path, "cw", KINDS["low"], ""))


def test_a_response_from_a_table_and_a_2cde_selection_reach_the_analysis(files, tmp_path):
    times_ps = np.arange(0, 5000, 10)
    counts = np.rint(3 + 5e4 * np.exp(-0.5 * ((times_ps - 1200) / 100) ** 2)).astype(int)
    irf, tables = tmp_path / "irf.csv", tmp_path / "tables"
    irf.write_text("time_ps,counts\n" + "".join(map("{},{}\n".format, times_ps, counts)))
    options = "--irf", irf, "--fret-2cde-range", "0,12", "--states", 1, "--csv", tables, "--json"
    found = json.loads(run("analyze", files["high"], *options).stdout)
    assert found["decays"]["response"] == "file"
    assert found["states"][0]["donor_lifetime_ns"] == pytest.approx(1, rel=0.05)
    rows = list(csv.DictReader((tables / "bursts.csv").read_text("utf-8-sig").splitlines()))
    assert {"alex_2cde", "donor_lifetime_ns"} <= rows[0].keys()
    assert 9 < max(float(row["fret_2cde"]) for row in rows) <= 12

    irf.write_text("".join(f"{time / 1000},7\n" for time in times_ps))
    with pytest.raises(InputError, match=r"irf\.csv gives no instrument response"):
        load_response(irf)
