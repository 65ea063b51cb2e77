"""The numbers of a fitted sample, with their intervals."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Bytes, Floats, Ints, Numbers
from ..bursts.data import BinnedBursts, Bursts
from ..hmm.fit import dwells_ms_of, with_rate_intervals
from ..hmm.optimise import Uncertainty
from ..hmm.parameters import BACKGROUND, share_limits, square_limits
from ..hmm.paths import dwells_of
from ..hmm.results import Candidate, Dwells
from ..hmm.scheme.bins import bins_of
from ..hmm.scheme.likelihood import SchemeLikelihood
from ..hmm.scheme.wiring import SINKS
from . import parts
from .answer import Answer
from .brightness import Brightness, brightness_of
from .conformations import WEIGHTS
from .fits import Fit
from .model import SampleModel
from .reading import rates_among
from .results import NO_DONOR, OTHER, SampleFit


def candidate_of(trial: Fit, why: str = "") -> Candidate:
    order = np.argsort(trial.levels)
    return Candidate(
        n_states=trial.size,
        log_likelihood=trial.log_likelihood,
        bic=trial.bic,
        icl=np.nan,
        converged=trial.converged,
        levels=tuple(trial.levels[order].tolist()),
        dwells_ms=tuple(
            dwells_ms_of(trial.rates_per_s, trial.likelihood.duration_s)[order].tolist()
        ),
        why=why,
    )


def _decoded(trial: Fit, stops: Ints, *, moving: bool) -> tuple[Bytes, Brightness | None]:
    """For each photon or bin, the place of its likeliest state among `stops` and then the sinks.

    Where they are `moving`, the same chances show how bright each is.
    """
    data, size = trial.data, stops.size
    # By every colour. What would bias a fit still tells of its own burst.
    bins = bins_of(data.bursts, data.shares, data.bins.bin_s)
    columns = np.append(stops, trial.size + np.arange(SINKS)).astype(np.int64)
    posteriors = trial.posteriors(SchemeLikelihood(bins, trial.model.wiring))
    chances = np.concatenate([each[:, columns] for each in posteriors])
    photons = moving and not data.scales.given_bin_s
    brightness = brightness_of(bins, chances[:, :size], data.scales) if photons else None
    chances[:, size + OTHER] += 1 - chances.sum(axis=1)
    # Bright as a whole competes with the sinks, so that doubt between two levels is no blink.
    if size:
        best = chances[:, :size].argmax(axis=1)
        chances[np.arange(best.size), best] = chances[:, :size].sum(axis=1)
    return chances.argmax(axis=1).astype(np.uint8)[bins.bin_of], brightness


def reported_rates(model: SampleModel, theta: Numbers, main: Ints, *, of_all: bool) -> Numbers:
    """Among the conformations: of the molecules that move, or the mean of all."""
    values = model.values(theta)
    rates = model.conformations.rates(values)[..., 0, :, :]
    if of_all:
        idle = values[parts.IDLE][..., None]
        moving = (1 - idle) * values["first"] + 1e-12
        rates = rates * (moving / (moving + idle * values["idle_first"]))[..., None]
    return rates_among(rates, main)


def describe(answer: Answer, bursts: Bursts | BinnedBursts) -> tuple[SampleFit, Brightness | None]:
    """The numbers, without the words, as the colours give them; and what the count rate adds."""
    trial, order, size = answer.trial, answer.main, answer.main.size
    model, values, scheme, errors = trial.model, trial.values, trial.parameters, answer.errors
    candidate, shares = candidate_of(trial), trial.photon_shares()[order]
    rates_of = partial(reported_rates, model, main=order, of_all=answer.mean_rates)
    path, brightness = _decoded(trial, order, moving=answer.dynamic)
    rates_per_s = rates_of(trial.theta) * answer.dynamic
    path[trial.data.dark] = size + NO_DONOR

    def level_angles(theta: Any) -> Any:
        return np.arcsin(np.sqrt(model.level_of(model.values(theta)["efficiencies"])))

    def rate_roots(theta: Any) -> Any:
        return np.sqrt(rates_of(theta) + 1e-100)

    widths_ci = np.sqrt(square_limits(errors.interval(lambda t: model.widths_r0(model.values(t)))))
    levels, levels_ci = trial.levels[order], share_limits(errors.interval(level_angles))[order]
    emission = scheme.emission[0, order] @ WEIGHTS
    if trial.dims:
        # S is the mean over the stronger light and the weaker.
        photons = trial.expected_photons().sum(axis=2)
        emission = (
            photons[order] + photons[order + trial.size * (1 + (parts.FLICKER in trial.parts))]
        )
        emission /= emission.sum(axis=1, keepdims=True).clip(1e-100)
    emission[:, :2] = emission[:, :2].sum(axis=1, keepdims=True) * np.column_stack(
        [1 - levels, levels]
    )
    sample = sample_numbers(trial, errors)
    if answer.mean_rates:
        sample |= {"idle_share": None, "idle_share_ci": None}
    fit = SampleFit(
        method="photon",
        levels=levels,
        levels_ci=levels_ci,
        rates_per_s=rates_per_s,
        rates_per_s_ci=np.zeros((size, size, 2)),
        dwells_ms=dwells_ms_of(rates_per_s, trial.likelihood.duration_s),
        dwells_ms_ci=np.full((size, 2), np.inf),
        emission=emission,
        first_state=values["first"][order] / max(values["first"][order].sum(), 1e-100),
        occupancy=shares / max(shares.sum(), 1e-100),
        background_hz=bursts.background_hz.mean(axis=0) * values[BACKGROUND],
        log_likelihood=candidate.log_likelihood,
        bic=candidate.bic,
        icl=candidate.icl,
        converged=candidate.converged,
        path=path,
        bin_s=model.scales.given_bin_s or None,
        dwells=_visits(bursts, path, size),
        models=(candidate,),
        sentence="",
        dynamics="undecided",
        spreads_r0=trial.widths_r0[order],
        spreads_r0_ci=(widths_ci if parts.SPREAD in trial.parts else widths_ci * np.nan)[order],
        sample=sample,
        brightness=np.ones(size),
        brightness_ci=np.full((size, 2), np.nan),
        parts=tuple(sorted(trial.parts - (set() if trial.flickers else {parts.FLICKER}))),
    )
    fit = with_rate_intervals(fit, rate_roots, errors) if answer.dynamic else fit
    return fit, brightness


def _visits(bursts: Bursts | BinnedBursts, path: Bytes, size: int) -> Dwells:
    """Those to conformations. One that a dark stretch cuts short is not intermediary."""
    dwells = dwells_of(bursts, path)
    lit = dwells.states < size
    dwells = replace(dwells, intermediary=dwells.intermediary & np.roll(lit, 1) & np.roll(lit, -1))
    return Dwells(**{field.name: getattr(dwells, field.name)[lit] for field in fields(dwells)})


def sample_numbers(trial: Fit, errors: Uncertainty) -> dict[str, Any]:
    """A part that the data did not call for has a value of 0, and no interval."""
    model, values = trial.model, trial.values
    numbers: dict[str, Any] = {}

    def give(key: str, name: str, factor: float = 1.0, otherwise: float | None = 0.0) -> None:
        kept = name in model.places
        numbers[key] = factor * float(values[name]) if kept else otherwise
        numbers[f"{key}_ci"] = _pair(factor * errors.limits(model, name)) if kept else None

    def derive(key: str, part: str, function: Any, otherwise: float | None = 0.0) -> None:
        kept = part in trial.parts
        numbers[key], numbers[f"{key}_ci"] = float(function(values)) if kept else otherwise, None
        if kept:
            roots = errors.interval(lambda theta: np.sqrt(function(model.values(theta))))
            numbers[f"{key}_ci"] = _pair(square_limits(roots))

    # One laser does not show the donor's absence.
    unseen = 0.0 if model.scales.two_lasers else None
    give("donor_only_share", parts.DONOR_ONLY)
    give("acceptor_only_share", parts.ACCEPTOR_ONLY, 1 - float(values[parts.DONOR_ONLY]), unseen)
    give("idle_share", parts.IDLE)
    give("donor_only_level", "dark_level", otherwise=None)
    # Of the acceptor's two kinds of blink, the one that takes more time comes first.
    kinds = sorted([parts.ACCEPTOR_BLINKS, parts.LONG_BLINKS], key=lambda part: -values[part])
    names = zip([*kinds, parts.DONOR_BLINKS], ["acceptor", "acceptor_other", "donor"], strict=True)
    for part, dye in names:
        absent = unseen if part == parts.DONOR_BLINKS else 0.0
        part = "" if part == parts.DONOR_BLINKS and trial.dims else part
        give(f"{dye}_dark_share", part, otherwise=absent)
        give(f"{dye}_dark_ms", f"{part}_s", 1e3, None)
        derive(
            f"{dye}_blink_per_s", part, lambda v, p=part: v[p] / (1 - v[p]) / v[f"{p}_s"], absent
        )
    brief = parts.ACCEPTOR_BLINKS if trial.flickers else ""
    give("acceptor_flicker_share", brief)
    give("acceptor_flicker_ms", f"{brief}_s", 1e3, None)
    give("acceptor_bleach_per_s", parts.ACCEPTOR_BLEACHING)
    give("donor_bleach_per_s", parts.DONOR_BLEACHING, otherwise=unseen)
    give("takeover_per_s", parts.TAKEOVER)
    derive("pair_share", parts.PAIRS, parts.shared_time)
    return numbers


def _pair(limits: Floats) -> tuple[float, float]:
    return float(limits[0]), float(limits[1])
