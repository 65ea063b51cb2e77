"""The results printed in Tables 1 and 2 of Zarrabi et al."""

from dataclasses import dataclass

CITATION = (
    "N. Zarrabi, M. G. Düser, R. Reuter, S. D. Dunn, J. Wrachtrup and M. Börsch, "
    '"Detecting substeps in the rotary motors of FoF1-ATP synthase by Hidden Markov Models"'
)
TRUE_DWELL_MS = 20.0
DIFFUSION_TIME_MS = 26.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Published:
    true_levels: tuple[float, ...]
    viterbi_dwell_ms: float
    viterbi_dwell_error_ms: float
    states_chosen: int
    models: dict[int, tuple[tuple[float, float], ...]]
    """For each number of states, the level and the dwell in ms of each state, as printed."""


PUBLISHED = {
    "three-level": Published(
        true_levels=(0.3, 0.5, 0.7),
        viterbi_dwell_ms=16.1,
        viterbi_dwell_error_ms=0.6,
        states_chosen=4,
        models={
            2: ((0.39, 11.2), (0.59, 13.6)),
            3: ((0.36, 12.6), (0.52, 16.6), (0.67, 10.0)),
            4: ((0.33, 10.8), (0.45, 5.5), (0.55, 5.8), (0.67, 9.6)),
            5: ((0.01, 0.04), (0.36, 12.9), (0.51, 17.0), (0.65, 12.9), (0.52, 0.06)),
            6: ((0.41, 0.03), (0.33, 10.4), (0.45, 5.6), (0.54, 6.8), (0.67, 8.8), (0.51, 0.04)),
        },
    ),
    "five-level": Published(
        true_levels=(0.2, 0.35, 0.5, 0.65, 0.8),
        viterbi_dwell_ms=16.4,
        viterbi_dwell_error_ms=0.5,
        states_chosen=5,
        models={
            2: ((0.39, 17.9), (0.62, 18.4)),
            3: ((0.32, 11.3), (0.52, 15.3), (0.69, 11.9)),
            4: ((0.27, 7.7), (0.43, 12.3), (0.58, 12.3), (0.73, 8.0)),
            5: ((0.24, 6.3), (0.37, 10.8), (0.48, 15.5), (0.61, 12.3), (0.75, 8.1)),
            6: ((0.11, 0.4), (0.29, 7.3), (0.44, 12.6), (0.57, 12.0), (0.71, 7.4), (0.89, 0.3)),
        },
    ),
}
