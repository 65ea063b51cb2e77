"""What a pass of the sample model costs as the model grows, against one core's arithmetic.

python benchmarks/sample_pass.py
"""

import numba
import numpy as np
from substep.analysis import Calibration, find_bursts
from substep.analysis.hmm.layout import limited_threads, plain_blas
from substep.analysis.lanes import WIDTH, load_single, store
from substep.analysis.rotor.ring import Ring
from substep.analysis.sample.conformations import Levels
from substep.analysis.sample.fits import Fit
from substep.analysis.sample.parts import FLICKER, IDLE, usual_parts
from substep.analysis.sample.prepared import PreparedData
from substep.simulator import preset, simulate
from timing import best_seconds

ROUNDS, CHAINS = 20_000_000, 6


@numba.njit
def multiply_adds(memory):
    a, b, c = load_single(memory, 0), load_single(memory, 1), load_single(memory, 2)
    d, e, f = load_single(memory, 3), load_single(memory, 4), load_single(memory, 5)
    for _ in range(ROUNDS):
        a, b, c = a * 0.5 + 1.0, b * 0.5 + 1.0, c * 0.5 + 1.0
        d, e, f = d * 0.5 + 1.0, e * 0.5 + 1.0, f * 0.5 + 1.0
    store(memory, 0, a + b + c + d + e + f)


def operations(trial):
    """On whole vectors of lanes, for one step forward and back. A multiply-add is one."""
    wiring, (emitters, channels, _) = trial.model.wiring, trial.parameters.emission.shape
    moves = wiring.moves.sum(axis=(1, 2))
    moves = moves[moves > wiring.moves.shape[-1]].sum()
    # An exponential takes 12. A move is made forward, back, and for its gradient.
    by_rows = wiring.emitters.size * (3 * wiring.modes + 9)
    return emitters * (2 * channels + 15) + 3 * moves * wiring.modes + by_rows


if __name__ == "__main__":
    vector_s = best_seconds(lambda: multiply_adds(np.ones((CHAINS, WIDTH), np.float32)), 3)
    vector_s /= ROUNDS * CHAINS
    print(f"Multiply-adds of floats: {WIDTH / vector_s / 1e9:.0f} a ns")
    data = PreparedData(find_bursts(simulate(preset("rough-three-level"), 30, 1)), Calibration())
    usual, ends = usual_parts(data.scales), {"near": 0.8, "far": 1.3}
    models = [(f"{n} levels", Levels(n), FLICKER, {}) for n in (3, 6)]
    for n, sheets in ((6, 1), (12, 1), (24, 1), (12, 2), (12, 4)):
        models.append((f"ring of {n}", Ring(positions=n, sheets=sheets), IDLE, ends))
    print("| Model | Offsets | States | ns a step | ns a state | Over the limit |")
    with limited_threads(1), plain_blas():
        for name, conformations, part, start in models:
            trial = Fit(data, conformations, usual | {part}, start)
            scheme, likelihood = trial.parameters, trial.likelihood
            bin_s = best_seconds(lambda: likelihood.gradient(scheme)) / likelihood.n_bins  # noqa: B023
            states = WIDTH * likelihood.wiring.emitters.size
            print(
                f"| {name} | {WIDTH * conformations.sheets} | {states} | {1e9 * bin_s:.0f} | "
                f"{1e9 * bin_s / states:.2f} | {bin_s / vector_s / operations(trial):.1f} |"
            )
