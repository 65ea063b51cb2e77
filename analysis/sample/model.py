"""How the parts of a sample combine into one scheme.

Places are conformations, of molecules that move and then of idle ones. Modes are both dyes bright,
then each kind of blink, and last a dimmer molecule's company. The sinks are no acceptor, no donor,
and two molecules at once of which neither can be followed.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np

from ..arrays import Numbers
from ..criteria import WIDEST_R0
from ..hmm.parameters import BACKGROUND, Model, background
from ..hmm.scheme.wiring import OUTLETS, SINKS, Scheme, Wiring
from .blinks import Flicker, dark_odds, log_likelihood_of_order
from .coincidence import Coincidence
from .conformations import OFFSETS, WEIGHTS, Conformations, Levels, Values
from .parts import (
    ACCEPTOR_BLEACHING,
    ACCEPTOR_BLINKS,
    ACCEPTOR_ONLY,
    BLINKS,
    COMPANY,
    COMPANY_STEPS,
    DIMMING,
    DONOR_BLEACHING,
    DONOR_BLINKS,
    DONOR_ONLY,
    FLICKER,
    IDLE,
    NO_ACCEPTOR,
    NO_DONOR,
    PAIRS,
    SPREAD,
    TAKEOVER,
    WANDER,
    parameters_of,
)
from .prepared import Scales
from .resolution import MID_TRANSITION_SIGMAS

STEADY, BY_LIGHT, WHEN_DIM = range(3)
# The sinks, and gone, counted from the end of the photophysical states.
LACKS_ACCEPTOR, LACKS_DONOR, PAIRED, GONE = range(-OUTLETS, 0)
_NEEDS = {FLICKER: ACCEPTOR_BLINKS, DIMMING: DONOR_BLINKS, WANDER: SPREAD}
_ONES = np.ones((1, OFFSETS.size))
# Of the pairs that part, this share go on in other proportions.
_STILL_PAIRED = 0.3


class SampleModel(Model):
    reach = 0.5
    _last: tuple[Numbers | None, dict[str, Numbers]] = None, {}

    def __init__(
        self, conformations: Conformations, parts: Collection[str], scales: Scales
    ) -> None:
        parts = frozenset(part for part in parts if _NEEDS.get(part, part) in parts)
        self.conformations, self.parts, self.scales = conformations, parts, scales
        super().__init__(
            [
                *conformations.parameters(scales),
                *parameters_of(self.parts, scales, conformations.kinds),
                *[COMPANY_STEPS] * (COMPANY in parts and not isinstance(conformations, Levels)),
                background(2 + scales.two_lasers),
            ]
        )
        self.blinks = [name for name in BLINKS if name in parts]
        needs = {LACKS_ACCEPTOR: NO_ACCEPTOR, LACKS_DONOR: NO_DONOR, PAIRED: {PAIRS}}
        self._sinks = [sink for sink, users in needs.items() if users & self.parts]
        self.sinks_of_blinks = [
            LACKS_DONOR if b == DONOR_BLINKS else LACKS_ACCEPTOR for b in self.blinks
        ]
        self.wiring = self._wiring()
        groups = conformations.groups
        self._group_means = (groups[:, None] == np.unique(groups)) / np.bincount(groups)

    def _wiring(self) -> Wiring:
        stops, sheets = self.conformations.groups.size, self.conformations.sheets
        moves = [self.conformations.moves] * sheets
        moves += [np.eye(stops, dtype=bool)] * sheets * (IDLE in self.parts)
        places, lit = len(moves) * stops, sheets * stops
        partial = [_NEEDS[part] for part in (FLICKER, DIMMING) if part in self.parts]
        self.placed_emitters = placed = lit * (1 + len(partial) + (COMPANY in self.parts))
        of_sink: dict[int, int] = defaultdict(lambda: placed + len(self._sinks))
        of_sink.update({sink: placed + number for number, sink in enumerate(self._sinks)})
        emitters = [np.arange(places) % lit]
        for name, sink in zip(self.blinks, self.sinks_of_blinks, strict=True):
            own = name in partial and lit * (1 + partial.index(name))
            emitters.append(emitters[0] + own if own else np.full(places, of_sink[sink]))
        if COMPANY in self.parts:
            emitters.append(emitters[0] + placed - lit)
        emitters.append(np.array([of_sink[sink] for sink in (LACKS_ACCEPTOR, LACKS_DONOR, PAIRED)]))
        return Wiring(
            modes=1 + len(self.blinks) + (COMPANY in self.parts),
            moves=np.array(moves),
            groups=np.tile(self.conformations.groups, len(moves)),
            emitters=np.concatenate(emitters).astype(np.int64),
            weights=WEIGHTS,
            wanders=bool({WANDER, COMPANY} & self.parts),
        )

    def values(self, theta: Numbers) -> dict[str, Numbers]:
        """Whatever belongs to a part that is left out is zero."""
        if self._last[0] is not theta:
            self._last = theta, super().values(theta)
        return defaultdict(lambda: np.zeros(theta.shape[:-1], theta.dtype), self._last[1])

    def with_both_dyes(self, posterior: Numbers) -> Numbers:
        """(bins, places), from (bins, rows)."""
        places = self.wiring.places
        alone, last = posterior[:, :places], posterior[:, -SINKS - places : -SINKS]
        return alone + last if COMPANY in self.parts else alone

    def widths_r0(self, values: Values) -> Numbers:
        """They have a sign, which means nothing."""
        widths = values[SPREAD][..., None] * values.get("widths", np.ones(self.conformations.kinds))
        return widths / (1 + (widths / WIDEST_R0) ** 8) ** (1 / 8)

    def witnessed(self, theta: Numbers) -> Numbers:
        if FLICKER not in self.parts or not self.scales.pairs:
            return super().witnessed(theta)
        return log_likelihood_of_order(self.values(theta), self.scales.pairs)

    def level_of(self, efficiency: Numbers) -> Numbers:
        calibration = self.scales.calibration
        return calibration.proximity(efficiency) if calibration.corrects else efficiency

    def excited_share(self, values: Values, levels: Numbers) -> Numbers:
        """The share of the light that the acceptor's own laser makes. Gamma tilts it."""
        shape = (*values["excited"].shape, *(1,) * (levels.ndim - values["excited"].ndim))
        share, slope = (values[name].reshape(shape) for name in ("excited", "excited_slope"))
        return share / (share + (1 - share) * np.exp(slope * (levels - 0.5)))

    def unpack(self, theta: Numbers) -> Scheme:
        values, conformations = self.values(theta), self.conformations
        squares = conformations.distances(values, self.widths_r0(values)) ** 2
        efficiencies = 1 / (1 + squares * squares * squares)
        centres = (efficiencies @ WEIGHTS).mean(axis=-2) @ self._group_means
        flicker = Flicker(values, centres, self.scales.bin_s) if FLICKER in self.parts else None
        photophysics, odds = self._photophysics(values, centres, flicker)

        kinetics, sheets = conformations.rates(values), conformations.sheets
        emission = self._emission(values, efficiencies, flicker, kinetics)
        kinetics = kinetics[..., None, :, :, :]
        if "company_steps" in self.places:
            # The other's transitions and its changing share look like transitions to and fro.
            to_and_fro = values["company_steps"][..., None, None, None, None] * (
                kinetics + kinetics.mT
            )
            kinetics = np.concatenate([kinetics, kinetics + to_and_fro / 2], axis=-4)
        places = np.tile(conformations.first(values) / sheets, sheets)
        if IDLE in self.parts:
            idle = values[IDLE][..., None]
            resting = np.tile(values["idle_first"], places.shape[-1] // conformations.kinds)
            resting = resting * conformations.kinds / places.shape[-1]
            places = np.concatenate([places * (1 - idle), resting * idle], axis=-1)
            kinetics = np.concatenate([kinetics, 0 * kinetics], axis=-3)
        modes = (odds / odds.sum(axis=-2, keepdims=True))[..., self.wiring.groups]
        whole = (modes * places[..., None, :]).reshape(*theta.shape[:-1], -1)
        lacks_acceptor = values[DONOR_ONLY][..., None]
        lacks_donor = (1 - lacks_acceptor) * values[ACCEPTOR_ONLY][..., None]
        single = [whole * (1 - lacks_acceptor - lacks_donor), lacks_acceptor, lacks_donor]

        def with_pairs(share: Any) -> Numbers:
            return np.concatenate([*(part * (1 - share) for part in single), share], axis=-1)

        pair_odds = (values[PAIRS] * values["pair_s"])[..., None]
        wanders = [values[WANDER]] * (1 + len(self.blinks))
        wanders += [values["company_change"]] * (COMPANY in self.parts)
        return Scheme(
            kinetics=kinetics,
            photophysics=photophysics,
            emission=emission,
            first=with_pairs(pair_odds / (1 + pair_odds)),
            entry=with_pairs(0 * pair_odds + _STILL_PAIRED * (PAIRS in self.parts)),
            wander=np.stack(wanders, axis=-1),
            background_scale=values[BACKGROUND],
        )

    def _photophysics(
        self, values: Values, efficiencies: Numbers, flicker: Flicker | None
    ) -> tuple[Numbers, Numbers]:
        """The rates, and (modes, groups) the odds of each mode against bright dyes."""
        modes = self.wiring.modes
        size = modes + OUTLETS
        *leading, groups = efficiencies.shape
        photophysics = np.zeros((*leading, 3, groups, size, size), efficiencies.dtype)
        odds = [np.ones_like(efficiencies)]
        for mode, name in enumerate(self.blinks, start=1):
            dark_s, light, back = (
                values[name + ending][..., None] for ending in ("_s", "_by_light", "_by_return")
            )
            odds.append(dark_odds(values, name, efficiencies))
            if flicker and name == ACCEPTOR_BLINKS:
                odds[-1], dark_s = flicker.odds, flicker.dark_s
            photophysics[..., STEADY, :, 0, mode] = odds[-1] / dark_s * (1 - light)
            photophysics[..., BY_LIGHT, :, 0, mode] = odds[-1] / dark_s * light
            photophysics[..., STEADY, :, mode, 0] = (1 - back) / dark_s
            photophysics[..., BY_LIGHT, :, mode, 0] = back / dark_s
        if COMPANY in self.parts:
            share, lasts_s = values[COMPANY][..., None], values["company_s"][..., None]
            odds.append(share / (1 - share) * odds[0])
            photophysics[..., STEADY, :, 0, modes - 1] = odds[-1] / lasts_s
            photophysics[..., STEADY, :, modes - 1, 0] = 1 / lasts_s
        photophysics[..., BY_LIGHT, :, 0, LACKS_ACCEPTOR] = values[ACCEPTOR_BLEACHING][..., None]
        photophysics[..., BY_LIGHT, :, 0, LACKS_DONOR] = values[DONOR_BLEACHING][..., None]
        # One molecule replaces another only in a dip of the light. Elsewhere both show for a while.
        photophysics[..., WHEN_DIM, :, :PAIRED, GONE] = values[TAKEOVER][..., None, None]
        if PAIRS in self.parts:
            photophysics[..., STEADY, :, :PAIRED, PAIRED] = values[PAIRS][..., None, None]
            photophysics[..., STEADY, :, PAIRED, GONE] = (
                1 / (1 - _STILL_PAIRED) / values["pair_s"][..., None]
            )
        return photophysics, np.stack(odds, axis=-2)

    def _emission(
        self, values: Values, efficiencies: Numbers, flicker: Flicker | None, rates_per_s: Numbers
    ) -> Numbers:
        first, sheets = self.conformations.first(values), self.conformations.sheets
        levels = self.level_of(efficiencies)
        levels = levels + self._blur(values, levels, rates_per_s, first) @ levels
        lit = levels.reshape(*levels.shape[:-3], -1, OFFSETS.size)

        def light(level: Numbers, excited: Numbers) -> Numbers:
            if not self.scales.two_lasers:
                return np.stack([1 - level, level], axis=-2)
            return np.stack([(1 - excited) * (1 - level), (1 - excited) * level, excited], axis=-2)

        def bright(level: Numbers) -> Numbers:
            return light(level, self.excited_share(values, level))

        def each(name: str) -> Numbers:
            return values[name][..., None, None] * _ONES

        sinks = {
            LACKS_ACCEPTOR: light(each("dark_level"), each("dark_excited")),
            LACKS_DONOR: light(each("donorless_level"), each("donorless_excited")),
        }

        placed, rises = [bright(lit)], []
        if flicker:
            groups = self.wiring.groups[: lit.shape[-2]]
            *placed, rise, darker_rise = flicker.emissions(placed[0], sinks[LACKS_ACCEPTOR], groups)
            rises = [rise, darker_rise]
        if DIMMING in self.parts:
            # In proportion to the photons under the acceptor's laser, whose number does not change.
            lit_up, dark = (one / one[..., 2:, :] for one in (placed[0], sinks[LACKS_DONOR]))
            left = each(DIMMING)[..., None, :]
            # The colour stays as it is until next to nothing is left, or it could pass for a level.
            dimmed = left * lit_up + (1 - left) ** 4 * dark
            dimmed[..., 2, :] = 1
            placed.append(dimmed / dimmed.sum(axis=-2, keepdims=True))
        if {PAIRS, COMPANY} & self.parts:
            one_dye, shares = (sinks[LACKS_ACCEPTOR], sinks[LACKS_DONOR]), np.tile(first, sheets)
            two = Coincidence(values, lit, shares / sheets, bright, one_dye)
            placed += [two.beside_a_dimmer_one(placed[0])] if COMPANY in self.parts else []
            sinks[LACKS_ACCEPTOR], sinks[LACKS_DONOR] = two.with_one_dye()
            sinks[PAIRED] = two.pair()
        emission = np.concatenate([*placed, *(sinks[sink] for sink in self._sinks)], axis=-3)
        if not rises:
            return emission[..., None, :, :, :]
        rises += rises[:1] * (len(placed) - 2) + [0 * sinks[sink] for sink in self._sinks]
        return np.stack([emission, np.concatenate(rises, axis=-3)], axis=-4)

    def _blur(
        self, values: Values, levels: Numbers, rates_per_s: Numbers, first: Numbers
    ) -> Numbers:
        """A bin is given the state at its middle, but part of it is spent in the ones around."""
        scales, shares, centres = self.scales, first[..., None, :] + 0.02, levels @ WEIGHTS
        both_ways = (
            rates_per_s + np.swapaxes(rates_per_s * shares[..., None], -1, -2) / shares[..., None]
        )
        spent = both_ways * (scales.bin_s / 8 * (1 - values[IDLE]))[..., None, None, None]
        # That matters only as far as a bin's photons resolve the jump. Fewer just come a little
        # early or late.
        photons = scales.colour_rate_hz * scales.bin_s * scales.signal_share**2
        resolved = photons * (centres[..., None] - centres[..., None, :]) ** 2
        spent = spent * resolved / (0.6 + resolved)
        if scales.given_bin_s:
            # Bins that show a transition plainly are not scored, so only the others blur.
            spent = spent / (1 + resolved / MID_TRANSITION_SIGMAS**2 / 2)
        spent = spent / (1 + spent.sum(axis=-1, keepdims=True))
        return spent - spent.sum(axis=-1, keepdims=True) * np.eye(first.shape[-1])
