"""What a fit says of the sample, under the same JSON keys for either model."""

from typing import Any

import numpy as np

from ...analysis.hmm.results import HmmFit
from ...analysis.sample.results import SampleFit
from ...analysis.sample.wording import listed, rounded

_OF_A_SAMPLE = ("sample", "parts", "ruled_out", "bursts_needed")


def answer_of(fit: HmmFit) -> dict[str, Any]:
    if isinstance(fit, SampleFit):
        keys = ("sentence", "dynamics", *_OF_A_SAMPLE)
        return {"model": "sample"} | {key: getattr(fit, key) for key in keys}
    answer = {"model": "free", "sentence": _sentence(fit), "dynamics": _dynamics(fit)}
    return answer | dict.fromkeys(_OF_A_SAMPLE)


def _dynamics(fit: HmmFit) -> str:
    """Only what the intervals say. A free HMM takes a blink for a step, and has no test of that."""
    if fit.n_states == 1:
        return "static"
    return "dynamic" if np.isfinite(fit.dwells_ms_ci[:, 1]).any() else "undecided"


def _sentence(fit: HmmFit) -> str:
    levels = listed(f"{level:.2f}" for level in fit.levels)
    if fit.n_states == 1:
        return f"The free HMM has one state, at {levels}."
    words = f"The free HMM has {fit.n_states} states, at {levels}"
    if not np.isfinite(fit.dwells_ms).any():
        return f"{words}, which are never left within a burst."
    dwells = (rounded(ms) if np.isfinite(ms) else "unmeasurably many" for ms in fit.dwells_ms)
    return f"{words}, with dwells of {listed(dwells)} ms."
