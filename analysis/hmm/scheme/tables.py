"""A scheme as the tables of the recursion, and the way back for their gradient."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Numbers
from ...lanes import WIDTH, aligned_zeros
from .bins import Bins
from .powers import Powers
from .recursion import HALF, Moves, Sums, Tables
from .wiring import OUTLETS, SINKS, Scheme, Wiring

# Everything can start afresh with this chance a bin, so that no state is ever out of reach.
_LEAST_LOSS = 1e-9
_LEAST_ENTRY = 1e-6
_LEAST_SIGNAL = 0.02
_LEAST_CHANCE = 1e-6
_ONES = np.ones(HALF, np.float32)


class Chances(NamedTuple):
    """A scheme over each class of bin, or the gradient in that."""

    kinetics: Numbers
    """(gaps, motions, blocks, size, size), of the blocks up to the last that moves."""
    photophysics: Numbers
    """(fates, groups · modes + SINKS, modes + OUTLETS)."""
    log_chances: Numbers
    """(shades, emitters, channels, lanes)."""
    entries: Numbers
    """(2, rows): at the first bin, and later."""
    wander: Numbers


class Arrangement:
    """The order in which the recursion wants the rows and the moves of one wiring."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring, modes, size = wiring, wiring.modes, wiring.moves.shape[-1]
        self.blocks = 1 + int(np.flatnonzero(wiring.moves.sum(axis=(1, 2)) > size).max(initial=0))
        moves, placed = wiring.moves[: self.blocks], modes * wiring.places
        self.rows = np.append(np.arange(placed).reshape(modes, -1).T, placed + np.arange(SINKS))
        self.rows_back = np.argsort(self.rows)
        self._lists = []
        for inward in (True, False):
            block, own, other = np.nonzero(moves.mT if inward else moves)
            starts = np.searchsorted(block * size + own, np.arange(self.blocks * size + 1))
            origin, target = (other, own) if inward else (own, other)
            partners = ((block * size + other) * modes).astype(np.uint32)
            self._lists.append((starts, partners, (block * size + origin) * size + target))
        self._lines = (wiring.groups * modes).astype(np.uint32)
        self._emitters = wiring.emitters[self.rows].astype(np.uint32)
        self._stays = -SINKS + np.arange(SINKS), modes + np.arange(SINKS)

    def tables(self, chances: Chances) -> Tables:
        modes, kinetics = (
            self.wiring.modes,
            chances.kinetics.reshape(*chances.kinetics.shape[:2], -1).mT,
        )
        switches, outlets = (
            chances.photophysics[..., :modes].copy(),
            chances.photophysics[..., modes:].copy(),
        )
        lines, columns = self._stays
        switches[:, lines, 0], outlets[:, lines, columns - modes] = (
            chances.photophysics[:, lines, columns],
            0,
        )
        log_chances = aligned_zeros(*chances.log_chances.shape[:-1], dtype=np.float32)
        log_chances[:] = chances.log_chances
        inward, outward = (Moves(a, b, kinetics.take(flat, axis=1)) for a, b, flat in self._lists)
        return Tables(
            inward=inward,
            outward=outward,
            lines=self._lines,
            emitters=self._emitters,
            switches=switches,
            outlets=outlets,
            log_chances=log_chances,
            entries=chances.entries.take(self.rows, axis=1),
            weights=self.wiring.weights.astype(np.float32),
            wander=chances.wander,
        )

    def empty_sums(self, tables: Tables, sets: int) -> Sums:
        shapes = [
            (*tables.outward.chances.shape, HALF),
            (*tables.switches.shape, HALF),
            tables.outlets.shape,
            tables.log_chances.shape,
            (*tables.entries.shape, HALF),
            (*tables.wander.shape, HALF),
        ]
        sizes = [sets * math.prod(shape) for shape in shapes]
        starts = np.cumsum([0] + [-(-size // WIDTH) * WIDTH for size in sizes]).tolist()
        memory = aligned_zeros(starts[-1] // WIDTH, dtype=np.float32).ravel()
        cuts = zip(starts, sizes, shapes, strict=False)
        return Sums(*(memory[at : at + size].reshape(sets, *shape) for at, size, shape in cuts))

    def slopes(self, sums: Sums, like: Chances) -> Chances:
        """Both have the sets as their first axis."""
        outward, switches, entries, wander = (
            (each.reshape(-1, HALF) @ _ONES).reshape(each.shape[:-1]).astype(np.float64)
            for each in (sums.outward, sums.switches, sums.entries, sums.wander)
        )
        kinetics = np.zeros((len(outward), *like.kinetics.shape[:2], like.kinetics[0, 0].size))
        kinetics[..., self._lists[1][2]] = outward.mT
        photophysics = np.concatenate([switches, sums.outlets], axis=-1)
        photophysics[..., *self._stays], photophysics[..., -SINKS:, 0] = (
            switches[..., -SINKS:, 0],
            0,
        )
        return Chances(
            kinetics.reshape(-1, *like.kinetics.shape),
            photophysics,
            sums.log_chances.astype(np.float64),
            entries[..., self.rows_back],
            wander,
        )


class Prepared:
    def __init__(self, bins: Bins, arrangement: Arrangement, scheme: Scheme) -> None:
        self._bins, self._scheme, self._modes = bins, scheme, arrangement.wiring.modes
        lights, modes = bins.lights, self._modes
        self._by_light = np.column_stack([np.ones(lights.size), lights, 1 / (1 + 16 * lights**4)])
        self._kinetics = Powers(scheme.kinetics[:, : arrangement.blocks], bins.bin_s, bins.n_gaps)
        by_light = (self._by_light @ scheme.photophysics.reshape(3, -1)).reshape(
            -1, *scheme.photophysics.shape[1:]
        )
        self._photophysics = Powers(by_light, bins.bin_s, bins.n_gaps)
        by_group = self._photophysics.values[bins.fate_classes]
        lines = by_group[:, :, :modes].reshape(len(by_group), -1, modes + OUTLETS)
        photophysics = np.concatenate([lines, by_group[:, 0, modes:-1]], axis=1)
        photophysics[..., -1] += _LEAST_LOSS

        # A correction never takes the background past all of the light.
        strays = bins.strays * scheme.background_scale
        self._cut = np.maximum(strays.sum(axis=1, keepdims=True) / (1 - _LEAST_SIGNAL), 1.0)
        self._strays = strays / self._cut
        self._signal = 1 - self._strays.sum(axis=1)
        self._by_shade = np.column_stack([np.ones(len(strays)), bins.shade_lights - 1])
        self._by_shade = self._by_shade[:, : len(scheme.emission)]
        self._emission = np.tensordot(self._by_shade, scheme.emission, 1).clip(0)
        self._chances = self._signal[:, None, None, None] * self._emission
        self._chances += self._strays[:, None, :, None] + _LEAST_CHANCE

        entries = np.array([scheme.first + _LEAST_ENTRY**2, scheme.entry + _LEAST_ENTRY])
        self._exact = Chances(
            self._kinetics.values, photophysics, np.log(self._chances), entries, scheme.wander
        )
        self.chances = Chances(*(each.astype(np.float32, order="C") for each in self._exact))
        self.tables = arrangement.tables(self.chances)

    def rounding_loss(self, slopes: Chances) -> float:
        """Every bin repeats the tables' rounding, so it adds up. To first order it is known."""
        trios = zip(slopes, self._exact, self.chances, strict=True)
        return sum(float(np.vdot(slope.sum(axis=0), exact - near)) for slope, exact, near in trios)

    def gradient(self, slopes: Chances) -> Scheme:
        """Both have the sets as their first axis."""
        bins, scheme, modes, sets = self._bins, self._scheme, self._modes, len(slopes.entries)
        kinetics: Floats = np.zeros((sets, *scheme.kinetics.shape))
        kinetics[:, :, : slopes.kinetics.shape[3]] = self._kinetics.rate_gradient(
            slopes.kinetics.swapaxes(0, 1)
        )

        gaps, lights = bins.fate_classes
        photophysics = np.zeros((bins.n_gaps, sets, *self._photophysics.values.shape[1:]))
        by_class = slopes.photophysics.swapaxes(0, 1)
        lines = by_class[:, :, :-SINKS].reshape(gaps.size, sets, -1, modes, modes + OUTLETS)
        photophysics[gaps, :, lights, :, :modes] = lines
        photophysics[gaps, :, lights, 0, modes:-1] = by_class[:, :, -SINKS:]
        by_light = self._photophysics.rate_gradient(photophysics).reshape(
            sets, bins.lights.size, -1
        )

        d_chances = slopes.log_chances / self._chances
        flat = d_chances.reshape(sets, self._signal.size, -1)
        d_strays = np.einsum("sdecl->sdc", d_chances)
        d_strays -= np.einsum("sdecl,decl->sd", d_chances, self._emission)[..., None]
        through_cut = (d_strays * self._strays).sum(axis=-1, keepdims=True) / (1 - _LEAST_SIGNAL)
        d_strays = (d_strays - through_cut * (self._cut > 1)) / self._cut
        return Scheme(
            kinetics,
            (self._by_light.T @ by_light).reshape(sets, *scheme.photophysics.shape),
            (self._signal * self._by_shade.T @ flat).reshape(sets, *scheme.emission.shape),
            slopes.entries[:, 0],
            slopes.entries[:, 1],
            slopes.wander,
            (d_strays * bins.strays).sum(axis=1),
        )
