"""Every outside data set with a known answer: truth, answer and confidence, with no options.

python benchmarks/corpus.py [--data ../shared/data] [--only NAME]

The truths and their tolerances are those of the data's own README files. Flags say only how a file
is to be read.
"""

import argparse
import gzip
import tarfile
import tempfile
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from substep.analysis import BinnedBursts, Bursts, fit_sample
from substep.instrument import analyze_files, load_setup


def with_background(*rates_hz):
    setup = load_setup()
    return {"setup": replace(setup, bursts=replace(setup.bursts, background_hz=rates_hz))}


NO_BACKGROUND = with_background(0, 0)
DNA = {"donor": (0, 8), "acceptor": (1, 9)}


@dataclass(frozen=True)
class Case:
    files: str
    levels: tuple
    """NaN where only their number is known."""
    within: float = 0.04
    dynamics: str | None = "dynamic"
    rates_per_s: tuple | None = None
    rates_within: float = 1 / 3
    or_within_per_s: float = 0.0
    options: dict = field(default_factory=dict)
    note: str = ""
    """What the notes must mention."""
    as_alternative: bool = False
    """Whether the truth need only be among the readings, since the data cannot decide."""


def two_way(up, down):
    return (0, up), (down, 0)


CORPUS = {
    "a3d_three_colour": Case(
        "corpus/a3d_three_colour.h5",
        (0.55, 0.72),
        rates_per_s=two_way(793, 446),
        options=NO_BACKGROUND,
    ),
    "tad_ncbd": Case("corpus/tad_ncbd.h5", (0.03, 0.62), options=NO_BACKGROUND),
    "alex_dna": Case("corpus/alex_dna.h5", (0.42, 0.83), 0.05, "static"),
    "ssb2": Case("corpus/ssb2.tar.xz", (0.255, 0.75), 0.05, rates_per_s=two_way(0.55, 0.55)),
    "ssb1": Case("corpus/ssb1.tar.xz", (0.24, 0.78), 0.05),
    "driven_ring": Case(
        "corpus/driven_ring.tar.xz",
        (0.10, 0.53, 0.90),
        rates_per_s=((0, 0.32, 0.42), (0.31, 0, 0.39), (0.06, 0.40, 0)),
        rates_within=0.2,
        or_within_per_s=0.015,
    ),
    "hidden_states": Case("corpus/hidden_states.tar.xz", (0.18, 0.73), note="not exponential"),
    "unequal_brightness": Case(
        "corpus/unequal_brightness.h5",
        (0.3, 0.7),
        rates_per_s=two_way(1000, 1000),
        rates_within=0.15,
        options=with_background(1000, 2000),
    ),
    "low_level": Case("corpus/low_level.h5", (0.1, 0.6), dynamics="static", as_alternative=True),
    "three_level_6s": Case("corpus/three_level_6s.h5", (0.3, 0.5, 0.7)),
    "fast_exchange": Case("corpus/fast_exchange.h5", (0.2, 0.7), 0.05),
}
OLDER = {
    "a3d_DA1": Case(
        "dynamics/a3d_DA1.h5", (0.771, 0.893), rates_per_s=two_way(793, 446), options=NO_BACKGROUND
    ),
    "a3d_DA2": Case("dynamics/a3d_DA2.h5", (0.212, 0.300), options=NO_BACKGROUND),
    "hairpin_3det": Case(
        "dynamics/hairpin_3det.txt.gz", (0.166, 0.668), rates_per_s=two_way(168, 422)
    ),
    "hairpin_2det": Case("dynamics/hairpin_2det.txt.gz", (0.166, 0.668)),
    "actr": Case("dynamics/actr_ncbd_10ms.npz", (0.268, 0.711), rates_per_s=two_way(2.72, 3.15)),
    "kinsoft_level1": Case(
        "troubles/kinsoft_level1/*.txt", (np.nan, np.nan), rates_per_s=two_way(0.15, 0.22)
    ),
    "6A1": Case("smfbox/6A1.hdf5", (), dynamics=None),
    **{
        f"dna {files}": Case(f"tttrlib/dna/m00[{files}].spc", (0.47,), 0.05, "static", options=DNA)
        for files in ("0-5", "0-2", "3-5", "024", "135")
    },
}


def fit_of(case, data):
    paths = sorted(data.glob(case.files))
    if case.files.endswith(".txt.gz"):
        with gzip.open(paths[0], "rt") as file:
            lines = [np.array(line.split(), np.int64) for line in file]
        return fit_sample(Bursts.from_arrays(ticks=lines[::2], channels=lines[1::2], clock_s=50e-9))
    if case.files.endswith(".npz"):
        traces = np.load(paths[0])
        return fit_sample(
            BinnedBursts(
                counts=np.column_stack([traces["donor"], traces["acceptor"]]).astype(float),
                offsets=np.append(0, np.cumsum(traces["lengths"])).astype(np.int64),
                bin_s=float(traces["bin_s"]),
                background_hz=np.zeros((traces["lengths"].size, 2)),
            )
        )
    with tempfile.TemporaryDirectory() as folder:
        if case.files.endswith(".tar.xz"):
            with tarfile.open(paths[0]) as archive:
                archive.extractall(folder, filter="data")
            paths = sorted(each for each in Path(folder).rglob("*") if each.is_file())
        return analyze_files(paths, **case.options).fit


def faults_of(case, fit):
    def agrees(reading):
        return (
            len(reading.levels) == len(case.levels)
            and not np.any(np.abs(np.subtract(reading.levels, case.levels)) > case.within)
            and case.dynamics in (None, reading.dynamics)
        )

    if case.as_alternative:
        readings = [fit, *getattr(fit, "alternatives", ())]
        return [] if len(readings) > 1 and any(map(agrees, readings)) else ["not both readings"]
    if not agrees(fit):
        return ["levels or dynamics"]
    faults = []
    if case.rates_per_s:
        true = np.array(case.rates_per_s)
        slack = np.maximum(case.rates_within * true, case.or_within_per_s)
        faults += ["rates"] * bool(np.any(np.abs(fit.rates_per_s - true) > slack))
    return faults + [case.note] * (case.note not in " ".join([fit.sentence, *fit.notes]))


def described(levels, dynamics, rates_per_s):
    words = [
        " ".join(f"{level:.2f}".replace("nan", "?") for level in levels) or "no FRET",
        dynamics or "",
    ]
    if rates_per_s is not None and np.any(rates_per_s):
        rates = np.array(rates_per_s)[~np.eye(len(levels), dtype=bool)]
        words.append(" ".join(f"{float(f'{rate:.3g}'):g}" for rate in rates) + " per s")
    return "; ".join(filter(None, words))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    print("| Data | Truth | Answer | Confidence | Verdict | Seconds |\n|---|---|---|---|---|---|")
    totals = []
    for title, cases in (("The corpus", CORPUS), ("The older sets", OLDER)):
        verdicts = []
        for name, case in cases.items():
            if arguments.only not in name:
                continue
            started = time.perf_counter()
            fit = fit_of(case, arguments.data)
            faults, confidence = faults_of(case, fit), getattr(fit, "confidence", "-")
            verdicts.append((not faults, confidence))
            cells = [
                name,
                described(case.levels, case.dynamics, case.rates_per_s),
                described(fit.levels, fit.dynamics, fit.rates_per_s),
                confidence,
                f"wrong: {', '.join(faults)}" if faults else "right",
                f"{time.perf_counter() - started:.1f}",
            ]
            print(f"| {' | '.join(cells)} |", flush=True)
        right, wrong = sum(each for each, _ in verdicts), verdicts.count((False, "firm"))
        totals.append(f"{title}: {right} of {len(verdicts)} right; {wrong} firm and wrong.")
    print("", *totals, sep="\n")
