import html
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from archives import run_json
from substep.instrument import analyze_files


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
