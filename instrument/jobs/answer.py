"""What a fit says of the sample, under the same JSON keys for either model."""

from typing import Any

import numpy as np

from ...analysis.criteria import Alternative
from ...analysis.hmm.doubts import close_models
from ...analysis.hmm.results import HmmFit
from ...analysis.sample.results import SampleFit
from ...analysis.sample.wording import listed, rounded

_OF_A_SAMPLE = ("sample", "parts", "ruled_out", "bursts_needed")


def answer_of(fit: HmmFit) -> dict[str, Any]:
    if isinstance(fit, SampleFit):
        keys = ("sentence", "dynamics", "confidence", "alternatives", *_OF_A_SAMPLE)
        return {"model": "sample"} | {key: getattr(fit, key) for key in keys}
    sure = _how_sure(fit)
    sentence = f"{_sentence(fit)} ({sure['confidence']})."
    answer = {"model": "free", "sentence": sentence, "dynamics": _dynamics(fit)}
    return answer | sure | dict.fromkeys(_OF_A_SAMPLE)


def _how_sure(fit: HmmFit) -> dict[str, Any]:
    """A free HMM is never firm, since it cannot tell a conformation from a state of the dyes."""
    alternatives = [
        Alternative(
            levels=each.levels,
            dynamics="undecided",
            why="BIC and ICL do not both rule it out. More data would decide.",
        )
        for each in close_models(fit)
    ]
    sound = fit.converged and (fit.check is None or fit.check.passed)
    return {"confidence": "likely" if sound else "open", "alternatives": alternatives}


def _dynamics(fit: HmmFit) -> str:
    """Only what the intervals say. A free HMM takes a blink for a step, and has no test of that."""
    if fit.n_states == 1:
        return "static"
    return "dynamic" if np.isfinite(fit.dwells_ms_ci[:, 1]).any() else "undecided"


def _sentence(fit: HmmFit) -> str:
    levels = listed(f"{level:.2f}" for level in fit.levels)
    if fit.n_states == 1:
        return f"The free HMM has one state, at {levels}"
    words = f"The free HMM has {fit.n_states} states, at {levels}"
    if not np.isfinite(fit.dwells_ms).any():
        return f"{words}, which are never left within a burst"
    dwells = (rounded(ms) if np.isfinite(ms) else "unmeasurably many" for ms in fit.dwells_ms)
    return f"{words}, with dwells of {listed(dwells)} ms"
