import importlib
import re
from pathlib import Path

import pytest
from archives import run_json
from matplotlib import pyplot

MANUAL = Path(__file__).resolve().parents[3] / "docs" / "notebooks.md"


def test_the_notebook_examples_run_and_find_the_levels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    run_json("simulate", "--preset", "three-level", "--seconds", 10, "--seed", 2, "--out", "run.h5")
    names = {}
    for example in re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL):
        exec(example, names)
    assert names["fit"].levels == pytest.approx([0.3, 0.5, 0.7], abs=0.025)
    assert names["analysis"].summary() == run_json("analyze", "run.h5")
    Path("lab.toml").write_text("[analysis]\nstates = 1")
    assert names["analyze_files"]("r*.h5", "lab.toml").fit.n_states == 1
    assert len(names["own"]) == 2
    assert (tmp_path / "tables" / "states.csv").exists()


@pytest.mark.parametrize("package", ["analysis", "drivers", "instrument", "simulator"])
def test_the_manual_lists_exactly_the_public_names(package):
    page = MANUAL.with_name("python.md").read_text("utf-8")
    section = page.split(f"## `substep.{package}`")[1].split("\n## ")[0]
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)))
    assert sorted(listed) == sorted(importlib.import_module(f"substep.{package}").__all__)
