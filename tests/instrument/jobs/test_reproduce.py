import csv

import pytest
from archives import refusal, run_json


def test_reproduce_puts_the_paper_its_method_and_the_default_side_by_side(tmp_path):
    out = tmp_path / "new" / "paper"
    result = run_json("reproduce", "--out", out, "--seconds", 20)
    rows = {row["source"]: row for row in result["table1"] if row["system"] == "three-level"}
    assert rows["published"]["levels"] == [0.36, 0.52, 0.67]
    assert rows["beta"]["levels"] == pytest.approx(rows["published"]["levels"], abs=0.04)
    assert rows["photon"]["levels"] == pytest.approx(rows["truth"]["levels"], abs=0.015)
    assert rows["photon"]["states_chosen"] == 3

    narrow, *wide = (row["tau_diff_ms"] / row["true_tau_diff_ms"] for row in result["fcs"])
    assert narrow < 0.8
    assert wide == pytest.approx([1, 1], abs=0.3)

    with (out / "table2.csv").open(newline="") as file:
        table = list(csv.DictReader(file))
    assert len(table) == 2 * 5 * 3
    assert float(table[4]["dwell_3_ms"]) == pytest.approx(result["table2"][4]["dwells_ms"][2])
    assert len(list(out.glob("figure[345]*.svg"))) == 4
    assert (out / "report.html").read_text("utf-8").count("<img") == 5
    assert "--force" in refusal("reproduce", "--out", out)
