"""The whole default `analyze` beside H2MM_C's plain fits of 2, 3 and 4 states."""

import tempfile
import time
from pathlib import Path

import H2MM_C
from click.testing import CliRunner
from speed_photon_hmm import peer_data
from substep.analysis.hmm.layout import limited_threads
from substep.instrument.cli import main
from substep.instrument.files.data_set import DataSet
from substep.instrument.jobs.analyze import run_analysis
from substep.instrument.setup import Setup
from timing import Comparison, best_seconds


def compare():
    with tempfile.TemporaryDirectory() as folder, limited_threads(1):
        path = Path(folder, "rough.h5")
        command = ["simulate", "--preset=rough-three-level", "--seconds=100", "--seed=1"]
        CliRunner().invoke(main, [*command, f"--out={path}"], catch_exceptions=False)
        results = []
        ours_s = best_seconds(lambda: results.append(run_analysis(DataSet([path]), Setup())), 2)
    bursts, fit = results[0].bursts, results[0].fit
    assert fit.levels.round(1).tolist() == [0.3, 0.5, 0.7], fit.levels

    # The peer gets its bursts for nothing, has one start for each size, and gives no intervals.
    photons, start = peer_data(bursts), time.process_time()
    for states in (2, 3, 4):
        model = H2MM_C.factory_h2mm_model(states, 2)
        H2MM_C.EM_H2MM_C(
            model, *photons, converged_min=1e-3, squarem=True, num_cores=1, print_func=None
        )
    peer_s = time.process_time() - start
    job = "`analyze` on 100 s of `rough-three-level`"
    peer = "H2MM_C, 2 to 4 states"
    return [Comparison(job, peer, ours_s, peer_s, bursts.ticks.size, "photon", 2)]


if __name__ == "__main__":
    print(*compare(), sep="\n")
