import base64
import csv
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from types import SimpleNamespace
from xml.etree import ElementTree

import h5py
import numpy as np
import psutil
import pytest
from archives import numbered, refusal, run, run_json, write
from made_photons import bursty_photons
from substep.analysis import BinnedBursts, BurstSearch, find_bursts, fit_hmm
from substep.analysis.bursts.trace_search import search_traces
from substep.instrument import load, read_results
from substep.instrument.files.spreadsheet import write_csv

# Allowed in a file name on every system, and markup or a formula if taken carelessly.
AWKWARD_NAME = "=1+1 &amp; ü.h5"


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / AWKWARD_NAME
    run_json("simulate", "--preset", "three-level", "--seconds", 15, "--seed", 1, "--out", path)
    return path


@pytest.fixture(scope="module")
def written(recording, tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    setup = folder / "setup.toml"
    setup.write_text(
        '[sample]\nnotes = "<script>alert(1)</script>"\n[calibration]\nforster_radius_nm = 5'
    )
    result = run_json(
        *("analyze", recording, "--setup", setup, "--states", "2-4"),
        *("--report", folder / "r.html", "--csv", folder),
    )
    return result, folder


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_json_has_the_promised_keys_and_equals_the_notebook(recording):
    before = recording.read_bytes()
    result = run_json("analyze", recording, "--states", "auto")
    bursts = find_bursts(load(recording))
    fit = fit_hmm(bursts)
    assert recording.read_bytes() == before
    assert (result["bursts"], result["simulated"]) == (len(bursts), True)
    assert result["log_likelihood"] == fit.log_likelihood
    assert result["rates_per_s"] == fit.rates_per_s.tolist()
    assert result["background_hz"] == pytest.approx({"donor": 3000, "acceptor": 3000}, rel=0.2)
    assert [state["level"] for state in result["states"]] == pytest.approx(
        [0.3, 0.5, 0.7], abs=0.02
    )
    for state in result["states"]:
        assert state["level_ci"][0] < state["level"] < state["level_ci"][1]
        assert state["dwell_ms_ci"][0] < state["dwell_ms"] < state["dwell_ms_ci"][1]
        assert 5 < state["viterbi_dwell_ms"] < 40
    assert min(result["models"], key=lambda model: model["bic"])["n_states"] == 3


def test_text_says_simulated_and_prints_the_warnings(recording):
    text = run("analyze", recording, "--states", 2).stdout
    assert text.startswith("These data were simulated.")
    assert "FAILED" in text
    assert "Warning:" in text


def test_flags_override_the_setup(recording, tmp_path):
    setup = tmp_path / "setup.toml"
    setup.write_text('[bursts]\nstart_khz = 40\nmax_dip_ms = 3\n[analysis]\nmethod = "gaussian"\n')
    flags = "--start-khz", 20, "--states", 2, "--gamma", 0.5
    result = run_json("analyze", recording, "--setup", setup, *flags)
    level = result["states"][0]["level"]
    assert result["states"][0]["efficiency"] == pytest.approx(level / (level + 0.5 * (1 - level)))
    bursts = find_bursts(load(recording), BurstSearch(start_khz=20, max_dip_ms=3))
    assert (result["bursts"], result["method"]) == (len(bursts), "gaussian")


def test_a_bootstrap_on_the_cores_equals_the_serial_one(recording):
    result = run_json("analyze", recording, "--states", 2, "--bootstrap", 40)
    fit = fit_hmm(find_bursts(load(recording)), 2, bootstrap=40)
    np.testing.assert_allclose([state["level_ci"] for state in result["states"]], fit.levels_ci)


def test_store_adds_a_result_each_time_and_keeps_the_photons(recording, tmp_path):
    copy = shutil.copy(recording, tmp_path / "copy.h5")
    printed = [run_json("analyze", copy, "--states", n, "--store") for n in (1, 2)]
    stored = read_results(copy)
    assert [each.summary["states"] for each in stored] == [each["states"] for each in printed]
    assert stored[1].summary["settings"]["analysis"]["states"] == "2"
    np.testing.assert_array_equal(load(copy).ticks, load(recording).ticks)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_report_is_self_contained_and_keeps_text_as_text(written):
    result, folder = written
    page = Page(folder / "r.html")
    assert not page.tags & {"script", "link", "iframe"}
    for text in ("<script>alert(1)</script>", AWKWARD_NAME, "simulated", "bursts.start_khz"):
        assert text in page.text
    assert f"{result['states'][0]['level']:.3f}" in page.text
    images = [link for link in page.links if not link.startswith("#")]
    assert len(images) >= 9
    for image in images:
        drawing = base64.b64decode(image.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert ElementTree.fromstring(drawing).tag.endswith("svg")


def test_tables_agree_with_the_json_and_with_each_other(written):
    result, folder = written
    bursts, dwells, states = (rows_of(folder / f"{n}.csv") for n in ("bursts", "dwells", "states"))
    assert len(bursts) == result["bursts"]
    assert bursts[0]["file"] == f"'{AWKWARD_NAME}"
    for rows in (bursts, dwells):
        photons = sum(float(row["donor_photons"]) + float(row["acceptor_photons"]) for row in rows)
        assert photons == result["burst_photons"]
    for row, state in zip(states, result["states"], strict=True):
        assert float(row["level_uncorrected"]) == pytest.approx(state["level"])
        assert float(row["dwell_high_ms"]) == pytest.approx(state["dwell_ms_ci"][1])
        assert state["distance_nm"] == pytest.approx(5 * (1 / state["level"] - 1) ** (1 / 6))
        mine = [d for d in dwells if d["state"] == row["state"] and d["intermediary"] == "1"]
        mean_ms = np.mean([float(dwell["duration_ms"]) for dwell in mine])
        assert mean_ms == pytest.approx(state["viterbi_dwell_ms"])
    assert float(rows_of(folder / "fcs.csv")[-1]["g"]) == pytest.approx(1, abs=0.3)


def test_csv_defuses_text_but_leaves_numbers(tmp_path):
    write_csv(tmp_path / "t.csv", {"a": ["-x", " @y", "ok,\n"], "b": np.array([-1.5, np.nan, 2])})
    cells = [list(row.values()) for row in rows_of(tmp_path / "t.csv")]
    assert cells == [["'-x", "-1.5"], ["' @y", ""], ["ok,\n", "2"]]


def test_nothing_is_replaced_without_force_and_the_data_never(recording, written, tmp_path):
    _, folder = written
    assert "--force" in refusal("analyze", recording, "--report", folder / "r.html")
    assert "--force" in refusal("analyze", recording, "--csv", folder)
    assert "holds the data" in refusal("analyze", recording, "--report", recording, "--force")
    (tmp_path / "states.csv").write_text("mine")
    assert "--force" in refusal("analyze", recording, "--states", 1, "--csv", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--states", "0-3"], "states is"),
        (["--states", "three"], "states is"),
        (["--conformations", 9], "conformations is '9'.*1 to 8"),
        (["--conformations", 2, "--states", 2], "states asks for a free HMM"),
        (["--conformations", 2, "--method", "beta"], "method beta asks for a free HMM"),
        (["--bootstrap", 3], "bootstrap is"),
        (["--start-khz", 5000], "No bursts.*--start-khz"),
        (["--e-range", "0.99,1"], "Widen the selection"),
        (["--e-range", "0.5"], "like 0.2,0.8"),
        (["--s-range", "0.3,0.7"], "alternating excitation"),
        (["--search", "window", "--edge-khz", 2], "no part in the window search"),
        (["--scheduler", "unused"], "spreads a bootstrap"),
        (["--donor", 5], "detector 5"),
    ],
)
def test_mistakes_are_named(recording, flags, cause):
    assert re.search(cause, refusal("analyze", recording, *flags), re.DOTALL)


def test_bursts_that_would_not_fit_into_memory_are_refused(recording, monkeypatch):
    photons = find_bursts(load(recording)).ticks.size
    # At 100 bytes a photon, this holds the bursts of the recording once but not twice.
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=150 * photons))
    assert run_json("analyze", recording, "--states", 1)["burst_photons"] == photons
    twin = shutil.copy(recording, recording.with_name("twin.h5"))
    assert re.search("free memory.*fewer files", refusal("analyze", recording, twin))


def test_a_mixture_of_measured_and_simulated_files_is_named_as_one(tmp_path):
    made, measured, joined = (tmp_path / f"{name}.h5" for name in ("made", "measured", "joined"))
    for seed, path in enumerate((made, measured)):
        run_json("simulate", "--seconds", 1, "--seed", seed, "--out", path)
    with h5py.File(measured, "r+") as h5:
        h5["user/substep/simulated"][()] = 0
    run_json("convert", measured, made, "--out", joined)
    assert "partly SIMULATED" in run("info", joined).stdout
    for words in (
        ("analyze", "--states", 1, measured, made),
        ("analyze", "--states", 1, joined),
        ("fcs", measured, made),
        ("rotor", measured, made),
    ):
        text = run(*words).stdout
        assert "Some of these data were simulated" in text
        assert "These data were" not in text
    assert "These data were simulated" in run("analyze", "--states", 1, made).stdout


def test_a_file_that_can_store_no_result_is_refused_before_the_fit(tmp_path):
    (tmp_path / "trace.txt").write_text("3 4\n5 6\n")
    result = run("analyze", tmp_path / "trace.txt", "--bin-ms", 1, "--store")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "substep convert" in result.stderr


@pytest.mark.parametrize(
    ("row", "flags", "doubt"),
    [
        ("5 0", [], "no acceptor photon"),
        ("5 4", ["--background-hz", "5000,4000"], "background accounts"),
        ("5 4", ["--background-hz", "2000,2000"], None),
    ],
)
def test_levels_that_the_photons_cannot_give_get_a_warning(tmp_path, row, flags, doubt):
    (trace := tmp_path / "trace.txt").write_text(f"{row}\n" * 20)
    warnings = run_json("analyze", trace, "--bin-ms", 1, "--states", 1, *flags)["warnings"]
    assert doubt in warnings[0] if doubt else warnings == []


def test_what_was_assumed_of_a_file_stands_beside_the_result(tmp_path):
    (trace := tmp_path / "trace.txt").write_text("0 5 4\n0.5 3 6\n")
    run_json("analyze", trace, "--states", 1, "--report", tmp_path / "r.html")
    text = Page(tmp_path / "r.html").text
    assert text.index("taken as seconds") < text.index("Level, uncorrected")


def test_files_of_one_name_are_told_apart_by_their_folders(tmp_path):
    traces = [tmp_path / day / "trace.txt" for day in ("monday", "tuesday")]
    for trace in traces:
        trace.parent.mkdir()
        trace.write_text("5 4\n3 6\n")
    run_json("analyze", *traces, "--bin-ms", 1, "--states", 1, "--csv", tmp_path)
    assert [row["file"] for row in rows_of(tmp_path / "bursts.csv")] == list(map(str, traces))


def test_a_recording_without_bursts_says_so(tmp_path):
    flat = write(tmp_path / "flat.h5", [numbered(0, 20_000)])
    assert re.search("No bursts.*--search auto", refusal("analyze", flat, "--states", "auto"))


def test_real_dna_has_a_donor_only_and_a_fret_level(data):
    result = run_json(
        "analyze", data / "tttrlib/dna/m00*.spc", "--donor=0,8", "--acceptor=1,9", "--states=2"
    )
    low, high = (state["level"] for state in result["states"])
    assert low < 0.05
    assert 0.4 < high < 0.55
    assert not result["simulated"]


def binned_whole(photons):
    bins = photons.ticks // 100_000
    return np.column_stack([np.bincount(bins, photons.detectors == d) for d in (0, 1)])


def test_search_in_traces_equals_the_search_in_their_photons():
    photons = bursty_photons(5, seed=1)
    counts = binned_whole(photons)
    traces = BinnedBursts(
        counts=np.tile(counts, (2, 1)),
        offsets=np.arange(3) * len(counts),
        bin_s=1e-3,
        background_hz=np.zeros((2, 2)),
    )
    search = BurstSearch(background_hz=(3e3, 3e3), e_range=(0.38, 1))
    bursts, origins = search_traces(traces, search)
    expected = find_bursts(photons, search).binned(1e-3)
    np.testing.assert_array_equal(bursts[origins == 1].counts, expected.counts)
    np.testing.assert_array_equal(bursts[origins == 0].offsets, expected.offsets)
    estimated, _ = search_traces(traces, BurstSearch())
    assert estimated.background_hz.mean() == pytest.approx(3e3, rel=0.15)

    endless, _ = search_traces(replace(traces, counts=traces.counts + 30), search)
    assert endless.offsets.tolist() == traces.offsets.tolist()


def test_a_text_trace_is_one_burst_unless_a_search_is_asked_for(recording, tmp_path):
    trace = tmp_path / "trace.txt"
    np.savetxt(trace, binned_whole(load(recording)), "%d")
    flags = "analyze", trace, "--bin-ms", 1, "--states", 3
    assert run_json(*flags)["bursts"] == 1
    result = run_json(*flags, "--search=threshold", "--figures", tmp_path, "--figure-format=pdf")
    assert result["bursts"] == pytest.approx(len(find_bursts(load(recording))), rel=0.05)
    assert [state["level"] for state in result["states"]] == pytest.approx(
        [0.3, 0.5, 0.7], abs=0.025
    )
    assert (tmp_path / "viterbi-paths.pdf").read_bytes().startswith(b"%PDF")
    assert "only bins" in refusal(*flags, "--search=window")
