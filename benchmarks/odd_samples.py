"""Rough samples with one thing more, which the sample model does not have."""

from dataclasses import replace

import numpy as np
from rough_samples import FORSTER_RADIUS_NM, draw

ODDITIES = {
    "crowded": "0.15 to 0.5 molecules in the focus",
    "skewed": "offsets from an exponential law, with a deviation of 0.12 to 0.3 nm",
    "one wide state": "one state's distance varies by 0.2 to 0.4 nm, and the others' hardly",
    "hidden states": "one level is two states, whose dwells differ 4 to 10 times",
    "regular dwells": "each dwell is two reactions in a row",
}
MOST_SPECIES = 13


def draw_odd(oddity, kind, lasers, size, seed, static=False):
    """As `draw`. Oddities of the dwells need a sample that moves, and make it so."""
    if oddity in ("hidden states", "regular dwells"):
        size, static = max(size, 2), False
    spreads = ("spread",) if oddity in ("skewed", "one wide state") else ()
    simulation, seconds, truth = draw(kind, lasers, size, seed, static, without=spreads)
    rng = np.random.default_rng([seed, list(ODDITIES).index(oddity)])
    truth = replace(truth, imperfections=(oddity, *truth.imperfections))
    if oddity == "crowded":
        waist, axial = simulation.waist_um, simulation.axial_um
        focus_um3, box_um = np.pi**1.5 * waist**2 * axial, (8 * waist, 8 * waist, 8 * axial)
        molecules = round(rng.uniform(0.15, 0.5) * np.prod(box_um) / focus_um3)
        seconds *= min(4 * simulation.molecules / molecules, 1) if kind == "small" else 1
        return replace(simulation, molecules=molecules, box_um=box_um), round(seconds), truth

    labelled = [each for each in simulation.species if each.levels]
    others = [each for each in simulation.species if not each.levels]
    if spreads:
        count = MOST_SPECIES // len(labelled)
        if oddity == "skewed":
            offsets, spacing = np.linspace(0, 4, count, retstep=True)
            shares = np.exp(-offsets)
            offsets = (offsets - np.average(offsets, weights=shares)) * rng.choice([-1, 1])
            widths_nm = np.full(size, rng.uniform(0.12, 0.3))
        else:
            offsets, spacing = np.linspace(-2, 2, count, retstep=True)
            shares = np.exp(-(offsets**2) / 2)
            widths_nm = np.where(np.arange(size) == rng.integers(size), rng.uniform(0.2, 0.4), 0.0)
        # Each kind of molecule has a little spread too, which fills the gaps between the kinds.
        filler_nm, shares = 0.6 * spacing * widths_nm.max(), shares / shares.sum()
        changed = [
            replace(
                _moved(
                    each, offset * (widths_nm if len(each.levels) == size else widths_nm[number])
                ),
                share=each.share * share,
                spread_nm=filler_nm,
            )
            for number, each in enumerate(labelled)
            for offset, share in zip(offsets, shares.tolist(), strict=True)
        ]
    elif oddity == "regular dwells":
        changed = [replace(e, second_reaction_share=0.5) if e.rates_per_s else e for e in labelled]
    else:
        state, ratio = rng.integers(size), rng.uniform(4, 10)
        changed = [_split(each, state, ratio) for each in labelled]
    return replace(simulation, species=(*changed, *others)), seconds, truth


def _moved(species, offsets_nm):
    distances_r0 = (1 / np.array(species.levels) - 1) ** (1 / 6) + offsets_nm / FORSTER_RADIUS_NM
    return replace(species, levels=tuple((1 / (1 + distances_r0**6)).tolist()))


def _split(species, state, ratio):
    """Half of the visits go to each twin. The mean dwell stays."""
    size = len(species.levels)
    twins = np.append(np.arange(size), state)
    changes = {
        name: tuple(np.array(getattr(species, name))[twins].tolist())
        for name in ("levels", "brightness", "diffusion_time_ms")
    }
    if species.rates_per_s:
        rates = species.rate_matrix[np.ix_(twins, twins)] * np.where(twins == state, 0.5, 1)
        rates[[state, size]] *= (1 + ratio) / 2 / np.array([[1], [ratio]])
        changes["rates_per_s"] = tuple(map(tuple, rates.tolist()))
    return replace(species, **changes)
