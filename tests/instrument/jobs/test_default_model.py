"""With no options, the sample model is fitted to the bursts of a search that chose itself."""

import csv
import pickle
from dataclasses import replace

import numpy as np
import pytest
from archives import refusal, run, run_json, write
from substep.analysis import BurstSearch, Photons
from substep.drivers import SimulatedCard
from substep.instrument import RunPlan, analyze_files, load_setup, read_results
from substep.instrument.commands import analyze, rotor
from substep.instrument.commands._analysis_options import setup_from
from substep.instrument.setup.template import setup_template, setup_text
from substep.simulator import Simulation, Species, simulate

# The truth: two levels that never change, in small molecules, a fifth of which lack an acceptor.
STATIC = Simulation(
    species=(
        Species(levels=(0.35,), share=0.4, diffusion_time_ms=0.6),
        Species(levels=(0.8,), share=0.4, diffusion_time_ms=0.6),
        Species(donor_only=True, share=0.2, diffusion_time_ms=0.6),
    ),
    renew=True,
    time_step_s=2e-5,
    peak_hz=2e5,
    background_hz=(1000.0, 1000.0),
)


def archive_of(path, simulation, seconds):
    info = SimulatedCard(simulation, 0, False).info
    return write(path, simulate(simulation, seconds, seed=1).chunks(), info)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("text", "flags", "sample_model", "kind"),
    [
        ("", "", True, "auto"),
        ("", "--conformations 2 --min-photons 50 --max-length-ms 3", True, "auto"),
        ("[bursts]\ne_range = [0.1, 0.9]", "--method photon", True, "auto"),
        ("", "--search threshold", True, "threshold"),
        ("", "--start-khz 10", True, "threshold"),
        ("", "--window-us 500", True, "window"),
        ("", "--search auto --start-khz 20 --window-us 300", True, "auto"),
        ("[bursts]\nkind = 'threshold'", "", True, "threshold"),
        ("[bursts]\nstart_khz = 10", "", True, "threshold"),
        ("[bursts]\nwindow_us = 500", "", True, "window"),
        ("[bursts]\nwindow_us = 300", "--states 2", False, "threshold"),
        ("", "--states auto", False, "threshold"),
        ("", "--method beta", False, "threshold"),
        ("", "--states 2 --search auto", False, "auto"),
        ("[analysis]\nstates = 'auto'", "", False, "threshold"),
        ("[analysis]\nstates = 3\nmethod = 'beta'", "--conformations 2", True, "auto"),
        ("[analysis]\nconformations = 2", "--states 3", False, "threshold"),
        (setup_template(), "", True, "auto"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_flags_and_setup_choose_the_model_and_the_search(tmp_path, text, flags, sample_model, kind):
    (path := tmp_path / "setup.toml").write_text(text, "utf-8")
    words = ["any.h5", "--setup", str(path), *flags.split()]
    setup = setup_from(analyze.command.make_context("analyze", words).params)
    setup = pickle.loads(pickle.dumps(setup)).for_analysis()
    assert (setup.analysis.fits_sample, setup.bursts.kind) == (sample_model, kind)


def test_only_a_search_that_nobody_named_follows_the_model(tmp_path):
    def kind(search):
        return replace(load_setup(), bursts=search).for_analysis().bursts.kind

    unnamed = load_setup().bursts
    assert unnamed == BurstSearch()
    assert kind(replace(unnamed, min_photons=50)) == RunPlan().setup.bursts.kind == "auto"
    for named in (BurstSearch(), replace(unnamed, kind="threshold"), replace(unnamed, edge_khz=3)):
        assert kind(named) == "threshold"
        (path := tmp_path / "written.toml").write_text(
            setup_text(replace(load_setup(), bursts=named))
        )
        assert load_setup(path).for_analysis().bursts == named
    assert RunPlan(rotor=True).setup.bursts.kind == "auto"
    assert setup_from(rotor.command.make_context("rotor", ["any.h5"]).params).bursts == unnamed
    assert "# kind = ...\n" in setup_template()
    assert "# states = ...\n" in setup_template()


def test_a_static_sample_is_answered_alike_in_every_output(tmp_path):
    path = archive_of(tmp_path / "static.h5", STATIC, 8)
    analysis = analyze_files(path, report=tmp_path / "r.html", csv=tmp_path)
    result, text = analysis.summary(), analysis.text()
    assert (result["model"], result["dynamics"]) == ("sample", "static")
    assert [state["level"] for state in result["states"]] == pytest.approx([0.35, 0.8], abs=0.02)
    assert result["sample"]["donor_only_share"] == pytest.approx(0.2, abs=0.08)
    assert result["rates_per_s"] == [[0, 0], [0, 0]]
    assert (result["states"][0]["dwell_ms"], result["icl"]) == (None, None)
    assert result["ruled_out"]["slowest_per_s"] > 0
    assert (result["search"]["kind"], result["search_choice"]["molecules"]) == ("window", "fast")

    assert " ".join(text.split()).startswith(result["sentence"])
    assert "sliding window" in text
    assert not {"Rates", "Dwell", "nan"} & set(text.split())
    page = (tmp_path / "r.html").read_text("utf-8")
    assert page.index(result["sentence"]) < page.index("<table>") < page.index('"conformations"')
    (sample,), states = rows_of(tmp_path / "sample.csv"), rows_of(tmp_path / "states.csv")
    assert float(sample["donor_only_share"]) == pytest.approx(result["sample"]["donor_only_share"])
    for row, state in zip(states, result["states"], strict=True):
        assert float(row["burst_share"]) == pytest.approx(state["burst_share"])
    assert {row["state"] for row in rows_of(tmp_path / "dwells.csv")} == {"1", "2"}


def test_no_acceptor_and_too_few_bursts_pass_through_the_archive_and_a_batch(tmp_path):
    alone = replace(STATIC, species=STATIC.species[2:], excitation="pie", detectors=4)
    bare = archive_of(tmp_path / "bare.h5", alone, 4)
    brief = archive_of(tmp_path / "brief.h5", Simulation(), 2.5)
    flags = "--forster-radius-nm", 5, "--leakage", 0.01
    text = run("analyze", bare, *flags, "--store", "--csv", tmp_path / "tables").stdout
    assert text.startswith("The sample has no acceptor")
    assert read_results(bare)[0].summary["states"] == rows_of(tmp_path / "tables/states.csv") == []

    assert run_json("batch", bare, brief, "--out", tmp_path / "out")["failed"] == 0
    without, few = rows_of(tmp_path / "out" / "summary.csv")
    assert (without["states"], without["level_1_uncorrected"]) == ("0", "")
    assert (few["dynamics"], few["sentence"][:9]) == ("undecided", "Undecided")
    assert run_json("batch", bare, brief, "--out", tmp_path / "out")["skipped"] == 2


def test_buffer_is_told_from_a_threshold_that_is_too_high(tmp_path):
    rng = np.random.default_rng(1)
    info = SimulatedCard(Simulation(), 0, False).info
    ticks = np.sort(rng.integers(0, round(5 / info.clock_s), 20_000))
    photons = Photons(ticks=ticks, detectors=rng.integers(0, 2, ticks.size), clock_s=info.clock_s)
    path = write(tmp_path / "buffer.h5", photons.chunks(), info)
    assert "No molecule stands out from the background" in refusal("analyze", path)


def test_the_help_leads_with_the_common_options():
    common, rest = run("analyze", "--help").stdout.split("Further options:")
    assert "--conformations" in common
    assert "--start-khz" in rest
    for option in analyze.command.params[1:]:
        assert f"  {option.opts[0]} " in common + rest
