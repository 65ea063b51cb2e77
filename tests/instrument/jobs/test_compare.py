import csv
import json

import numpy as np
import pytest
import scipy.stats
from archives import refusal, run
from substep.analysis import BinnedBursts
from substep.analysis.comparison.samples import compare_samples
from substep.analysis.errors import InputError
from substep.instrument import compare_files
from substep.instrument.commands.compare import _named_files


def simulated(path, species, seed, more="", seconds=12):
    setup = path.with_suffix(".toml")
    setup.write_text(f"[simulation]\nspecies = [{{{species}}}]\nbackground_hz = [500, 500]\n{more}")
    run("simulate", "--setup", setup, "--seconds", seconds, "--seed", seed, "--out", path)
    return path


def stepping(rate_per_s, levels=(0.3, 0.7)):
    return f"levels = {list(levels)}, rates_per_s = [[0, {rate_per_s}], [150, 0]]"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    kinds = {
        "slow": stepping(60),
        "again": stepping(60),
        "fast": stepping(240),
        "moved": stepping(60, (0.3, 0.8)),
        "locked": "levels = [0.7]",
    }
    return {
        name: simulated(folder / f"{name}.h5", species, seed)
        for seed, (name, species) in enumerate(kinds.items())
    }


def quantity(summary, name):
    return next(each for each in summary["quantities"] if each["name"] == name)


def test_a_series_gives_its_ratios_and_curves(files, tmp_path):
    conditions = {"10uM": files["slow"], "0.01 mM": files["again"], "40uM": files["fast"]}
    (tmp_path / "two.toml").write_text("[analysis]\nconformations = 2")
    found = compare_files(conditions, tmp_path / "two.toml", figures=tmp_path).summary()
    json.dumps(found, allow_nan=False)
    assert found["differs"] == ["rates", "shares"]
    assert found["sentence"].startswith("The rates and shares differ")
    assert not quantity(found, "rate 2 to 1")["differs"]
    for ratio, truth in zip(quantity(found, "rate 1 to 2")["ratios"], (1, 4), strict=True):
        assert truth / 2 < ratio["ratio_ci"][0] < truth < ratio["ratio_ci"][1] < 2 * truth
    assert found["conditions"][2]["rates_per_s"][0][1] == pytest.approx(240, rel=0.25)
    low, high = found["series"]["fits"][0]["line"]["slope_ci"]
    assert 3 < low < 6 < high < 9
    assert (tmp_path / "series.svg").exists()


def test_a_level_may_move_a_state_may_lack_and_names_stay_text(files, tmp_path):
    names = ["=1+1 $\\bad{$", "<b>mutant</b>", "locked"]
    conditions = dict(zip(names, (files["slow"], files["moved"], files["locked"]), strict=True))
    result = compare_files(conditions, report=tmp_path / "page.html", csv=tmp_path)
    found = result.summary()
    assert found["differs"] == ["levels", "shares"]
    assert [each["name"] for each in found["conditions"]] == names
    moved, kept = (each["difference"] for each in quantity(found, "level 2")["ratios"])
    assert (moved, kept) == pytest.approx((0.1, 0), abs=0.02)
    lacking, _ = found["conditions"][2]["states"]
    assert (lacking["present"], lacking["level"]) == (False, None)
    assert lacking["share"] < 0.02
    assert "Conformation 1 is not seen in locked." in result.text()

    page = (tmp_path / "page.html").read_text("utf-8")
    assert "&lt;b&gt;mutant" in page
    assert "<b>mutant" not in page
    assert "locked=" in page.split("<pre>substep compare ")[1]
    assert result._repr_html_().count("<img") == 1
    assert result.tables().keys() == {path.stem for path in tmp_path.glob("*.csv")}
    with (tmp_path / "ratios.csv").open() as file:
        assert next(csv.DictReader(file))["reference"] == f"'{names[0]}"


def test_files_that_do_not_go_together_are_named(files, tmp_path):
    pie = simulated(tmp_path / "pie.h5", stepping(60), 9, 'excitation = "pie"', seconds=0.2)
    message = refusal("compare", f"a={files['slow']}", f"b={pie}")
    assert all(words in message for words in ("slow.h5", "pie.h5", "differ in their lasers"))
    for name, bin_s in (("fine", 0.001), ("coarse", 0.002)):
        counts = np.random.default_rng(0).poisson(20, (50, 2))
        np.savetxt(tmp_path / f"{name}.txt", np.column_stack([np.arange(50) * bin_s, counts]))
    for other, words in (
        ({}, "two conditions"),
        ({"b": files["slow"].with_name("s*.h5")}, "slow.h5 is in both a and b"),
        ({"b": tmp_path / "fine.txt"}, "fine.txt is a binned trace"),
    ):
        with pytest.raises(InputError, match=words):
            compare_files({"a": files["slow"]} | other)
    with pytest.raises(InputError, match=r"fine\.txt has .*coarse\.txt"):
        compare_files({"a": tmp_path / "fine.txt", "b": tmp_path / "coarse.txt"})


def test_files_go_to_the_name_before_them():
    words = ["wt=a.h5", "b.h5", "1 mM=T=20/*.h5", "wt=c.h5"]
    assert _named_files(words) == {"wt": ["a.h5", "b.h5", "c.h5"], "1 mM": ["T=20/*.h5"]}
    assert "has no condition" in refusal("compare", "a.h5", "b=b.h5")


def test_a_few_molecules_that_differ_make_no_difference_between_conditions():
    """Student's test on the molecules' true shares is the oracle."""
    rng, bins = np.random.default_rng(0), 6000
    shares = {"a": np.array([0.25, 0.35, 0.45, 0.55]), "b": np.array([0.4, 0.5, 0.6, 0.7])}

    def traces(shares):
        # Each molecule draws its state anew every ten bins, on average.
        draws = rng.random((shares.size, bins)) < shares[:, None]
        high = np.take_along_axis(draws, np.cumsum(rng.random(draws.shape) < 0.1, axis=1), 1)
        levels = np.where(high, 0.7, 0.3).ravel()
        return BinnedBursts(
            counts=rng.poisson(30 * np.column_stack([1 - levels, levels])).astype(float),
            offsets=bins * np.arange(shares.size + 1),
            bin_s=0.01,
            background_hz=np.zeros((shares.size, 2)),
        )

    found = compare_samples({name: traces(each) for name, each in shares.items()}, [2])
    share = next(each for each in found.quantities if (each.kind, each.states) == ("share", (1,)))
    assert share.p_value() == pytest.approx(scipy.stats.ttest_ind(*shares.values()).pvalue, rel=0.6)
    assert not found.differs
