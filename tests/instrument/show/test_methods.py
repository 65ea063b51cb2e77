import html
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from archives import run_json
from camera_traces import camera_traces, rates_between
from matplotlib.figure import Figure
from substep.instrument import analyze_files, plots
from substep.instrument.setup import Setup
from substep.instrument.setup.analysis_settings import AnalysisSettings
from substep.instrument.show.methods import analysis_methods


def methods_of(page):
    """The words of the page's last section, and the result of doing what it says."""
    title, section = Path(page).read_text("utf-8").rsplit("<h2", 1)[1].split("</h2>")
    assert title.endswith("Methods")
    *settings, command = map(html.unescape, re.findall("<pre>(.*?)</pre>", section, re.DOTALL))
    Path("repeat.toml").write_text("".join(settings), "utf-8")
    program, *words = (word.strip('"') for word in shlex.split(command.replace("\\", "/")))
    assert program == "substep"
    return html.unescape(section), run_json(*words)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_report_states_the_settings_and_its_command_gives_the_same_result():
    run_json("simulate", "--seconds", 3, "--out", "day 1.h5")
    flags = "--states 2 --window-us 400 --min-photons 80 --gamma 0.8 --donor 1 --acceptor 0"
    first = run_json("analyze", "day 1.h5", *flags.split(), "--report", "r.html")
    words, again = methods_of("r.html")
    assert again == first
    for fact in (
        "in 400 µs",
        "at least 80 photons",
        "γ = 0.8",
        "simulated",
        "Substep 0.",
        "Pirchi",
    ):
        assert fact in words


def test_traces_are_repeated_with_their_bins():
    rng = np.random.default_rng(1)
    acceptor = rng.binomial(60, np.repeat(rng.choice([0.3, 0.7], 30), 10))
    np.savetxt("t.txt", np.column_stack([60 - acceptor, acceptor]), "%d")
    Path("s.toml").write_text("[analysis]\nstates = 2")
    first = analyze_files("t.txt", "s.toml", trace_bin_ms=5, report="r.html")
    words, again = methods_of("r.html")
    assert again == first.summary()
    assert "bins of 5 ms" in words
    assert "camera" not in words


def test_a_cameras_values_are_not_called_photons_and_its_bins_are_drawn():
    traces, _ = camera_traces([0.3, 0.7], rates_between(2, 0.5), molecules=1)
    np.savetxt("t.txt", traces.counts)
    result = analyze_files("t.txt", Setup(analysis=AnalysisSettings(states=2)), trace_bin_ms=100)
    assert f"1 trace with a total of {traces.counts.sum():,.0f} in the files'" in result.text()
    assert "camera" in analysis_methods(result).blocks[0]
    heights, edges, _ = plots.e_histogram(result, Figure().add_subplot()).patches[0].get_data()
    expected, _ = np.histogram(traces.counts[:, 1] / traces.counts.sum(axis=1), edges)
    assert heights.tolist() == expected.tolist()


def test_a_correlation_is_repeated_with_its_stretch_and_its_model():
    run_json("simulate", "--preset", "free-dye", "--seconds", 2, "--out", "dye.h5")
    flags = (
        "--pair all,all --start 0.5 --stop 1.8 --aspect 4 --calibrate 406 --donor 1 --acceptor 0"
    )
    first = run_json("fcs", "dye.h5", *flags.split(), "--report", "r.html")
    words, again = methods_of("r.html")
    assert again == first
    assert "held at 4." in words
