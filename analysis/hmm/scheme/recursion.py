"""The forward-backward recursion of a scheme, written out for each number of modes and channels.

It works in single precision. Here a row is place · modes + mode, and a *line* is a group in a mode,
or a sink. A bin is one run over the places: each gathers what moves to it, meets the photons, and
at once takes the next gap's photophysics, or *fate*. What leaves for a sink is summed by lines.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from numba.core import types
from numba.extending import intrinsic

from ...arrays import Flags, Ints, Numbers
from ...lanes import WIDTH, kernel
from ...unrolled import Array, Code, Number
from .wiring import OUTLETS, SINKS

# No bin speaks against a state by more than this. It keeps all products within single precision.
LEAST_LOG2_CHANCE = -36.0
_ABOVE_LEAST = 1.001 * 2**LEAST_LOG2_CHANCE
# A sum over lanes is kept in half as many, which is one register of AVX2.
HALF = WIDTH // 2


class StepArrays(NamedTuple):
    offsets: Ints
    counts: Numbers
    """(bins, channels)."""
    gaps: Numbers
    fates: Numbers
    shades: Numbers
    """These three number the classes of each bin: by its gap, by gap and light, by background."""
    wanders: Flags


class Moves(NamedTuple):
    """Listed place by place. Places past the end of the list stand still."""

    starts: Any
    partners: Any
    """The first row of the place at the other end."""
    chances: Any
    """(gaps, moves, motions)."""


class Tables(NamedTuple):
    inward: Moves
    outward: Moves
    lines: Any
    """(places,): the first of each."""
    emitters: Any
    switches: Any
    """(fates, lines, modes). For a sink, the first is its chance to stay."""
    outlets: Any
    """(fates, lines, OUTLETS)."""
    log_chances: Any
    """(shades, emitters, channels, lanes)."""
    entries: Any
    """(2, rows): at the first bin, and later."""
    weights: Any
    wander: Any


class Sums(NamedTuple):
    """The gradient in the tables of the same names. Those of floats have HALF lanes to sum."""

    outward: Any
    switches: Any
    outlets: Any
    log_chances: Any
    entries: Any
    wander: Any


class Work(NamedTuple):
    joint: Any
    """(bins, rows): the chance of each with the photons so far. It lags one bin in its scale."""
    emitted: Any
    """(bins, emitters + 1)."""
    masses: Any
    """(bins, lines + 1), as floats. The last is what starts afresh."""
    carried: Any
    """(2, rows): what one bin leaves for the next, in turn."""
    small: Any
    """(2, emitters + lines + 1)."""


class Output(NamedTuple):
    """For all the bins of the sequences in a row. Each chance is total · 2^peak."""

    totals: Any
    peaks: Any
    posterior: Any
    """(bins, rows), or empty."""


@cache
def sweeper(modes: int, motions: int, channels: int, wanders: bool) -> Callable[..., None]:
    """A kernel that fills the output and, unless `sums.wander` is empty, adds the gradient."""

    def sweep(sequences: Any, bins: Any, tables: Any, work: Any, output: Any, sums: Any) -> None:
        arrays = sequences, bins, tables, work, output, sums
        _written_out(modes, motions, channels, wanders, arrays)

    # Its own file in the cache, which two processes cannot mix up.
    sweep.__qualname__ = f"sweep_{modes}_{motions}_{channels}_{wanders}"
    return kernel(sweep)


@intrinsic(prefer_literal=True)
def _written_out(
    _context: Any, modes: Any, motions: Any, channels: Any, wanders: Any, arrays: Any
) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        code = Code(context, builder)
        parts = [builder.extract_value(values[-1], number) for number in range(len(arrays))]
        sequences, *rest = code.arguments(arrays, parts)
        sizes = (each.literal_value for each in (modes, motions, channels, wanders))
        with code.without_subnormals():
            _Sweep(code, *sizes, *rest).over(sequences)
        return context.get_dummy_value()

    return types.none(modes, motions, channels, wanders, arrays), generate


def _add_products(sums: Array, index: Any, one: Number, other: Number) -> None:
    for halves in zip(one.halves(), other.halves(), strict=True):
        sums[index] += math.prod(halves)


class _Sweep:
    def __init__(self, code: Code, *given: Any) -> None:
        self.code, self.modes, self.motions, self.channels, self.wanders = code, *given[:4]
        self.bins, tables, work, self.output, sums = given[4:]
        modes, channels = self.modes, self.channels
        self.motion_of = [0] * (modes - 1) + [self.motions - 1]
        self.places, self.rows = tables.lines.shape[0], tables.emitters.shape[0]
        self.n_lines, self.n_emitters = tables.switches.shape[1], tables.log_chances.shape[1]
        self.moving = tables.inward.starts.shape[0] - 1
        self.weights = tables.weights.view(width=WIDTH)[0]
        self.tables = tables._replace(
            switches=tables.switches.view(self.n_lines, modes),
            outlets=tables.outlets.view(self.n_lines, width=OUTLETS),
            log_chances=tables.log_chances.view(self.n_emitters, channels, width=WIDTH),
        )
        self.sums = Sums(
            outward=sums.outward.view(sums.outward.shape[1], self.motions, width=HALF),
            switches=sums.switches.view(self.n_lines, modes, width=HALF),
            outlets=sums.outlets.view(self.n_lines, width=OUTLETS),
            log_chances=sums.log_chances.view(self.n_emitters, channels, width=WIDTH),
            entries=sums.entries.view(self.rows, width=HALF),
            wander=sums.wander.view(width=HALF),
        )
        self.joint = work.joint.view(self.rows, width=WIDTH)
        self.emitted = work.emitted.view(self.n_emitters + 1, width=WIDTH)
        self.masses = work.masses.view(self.n_lines + 1)
        self.carried = work.carried.view(self.rows, width=WIDTH)
        self.by_emitter = work.small[0].view(width=WIDTH)
        self.by_line, self.from_line = work.small[1].view(width=HALF), work.small[1].view()

    def over(self, sequences: Array) -> None:
        """Each has a row: its first bin, its length, and its place in the output."""
        code = self.code
        for number in code.range(0, sequences.shape[0]):
            self.start, self.length, self.done = (sequences[number, k] for k in range(3))
            self._clear()
            scale, fresh = code.variables(1.0), code.variables(1.0)
            # Apart, so that the bins of each overlap in the processor.
            for stage in (self._weigh, self._emit):
                for t in code.range(0, self.length):
                    self._enter(t, t)
                    stage()
            for t in code.range(0, self.length):
                self._enter(t, t)
                scale[0] = 1.0 / self._forward(fresh, scale[0])
            with code.when(self.sums.wander.shape[0] > 0):
                self._clear()
                back = code.variables(0.0, width=OUTLETS)
                for count in code.range(0, self.length):
                    self._enter(self.length - 1 - count, count)
                    self._backward(back, (count < 1).choose(scale[0], 0.0))

    def _clear(self) -> None:
        for row in self.code.range(0, self.rows):
            self.carried[0, row] = 0.0
        for line in self.code.range(0, self.n_lines):
            self.by_line[line] = 0.0
        for emitter in self.code.range(0, self.n_emitters + 1):
            self.by_emitter[emitter] = 0.0

    def _enter(self, t: Number, count: Number) -> None:
        """Look up what belongs to bin t, and to the gap after it."""
        self.t, self.time_bin = t, self.start + t
        self.next = (t + 1 < self.length).choose(self.time_bin + 1, self.time_bin)
        self.photophysics = self.bins.fates[self.next]
        self.later = (t < 1).choose(t, 1)
        self.before, self.after = self.carried[count & 1], self.carried[(count + 1) & 1]
        self.counts = [
            self.bins.counts.view(self.channels)[self.time_bin, c] for c in range(self.channels)
        ]

    def _weigh(self) -> None:
        emitted, top = self.emitted[self.t], self.code.variables(-1e30, width=WIDTH)
        logs = self.tables.log_chances[self.bins.shades[self.time_bin]]
        counts = [count * (1 / math.log(2)) for count in self.counts]
        for emitter in self.code.range(0, self.n_emitters):
            emitted[emitter] = total = sum(logs[emitter, c] * n for c, n in enumerate(counts))
            top[0] = top[0].at_least(total)
        self.output.peaks[self.done + self.t] = top[0].total(Number.at_least)

    def _emit(self) -> None:
        emitted, peak = self.emitted[self.t], self.output.peaks[self.done + self.t]
        for emitter in self.code.range(0, self.n_emitters):
            emitted[emitter] = (emitted[emitter] - peak).at_least(LEAST_LOG2_CHANCE).exp2()
        emitted[self.n_emitters] = 0.0

    def _wandered(self, chances: list[Number], change: Callable[[int], Number]) -> list[Number]:
        if not self.wanders:
            return chances
        held = self.code.variables(*chances, width=WIDTH)
        with self.code.when(self.bins.wanders[self.next] > 0):
            for number in range(len(chances)):
                held[number] += change(number) * self.tables.wander[number]
        return [held[number] for number in range(len(chances))]

    def _from(self, switches: Array, line: Number) -> Array:
        return switches[self.photophysics, line].view(self.modes)

    def _fated(self, joint: list[Number], line: Number) -> tuple[list[Number], list[Number]]:
        """The rows of a place or a sink as they set out on the next gap, and after its fate."""
        ready = self._wandered(joint, lambda m: self.weights * joint[m].total() - joint[m])
        switches, modes = self._from(self.tables.switches, line), range(len(joint))
        return ready, [sum(ready[m] * switches[m, new] for m in modes) for new in modes]  # type: ignore[misc]

    def _each_place(self, visit: Callable[[Number, Number, int, Number | None], None]) -> None:
        """Call with the first row and line, the number of modes, and the place if it moves."""
        for place in self.code.range(0, self.moving):
            visit(place * self.modes, self.tables.lines[place], self.modes, place)
        for place in self.code.range(self.moving, self.places):
            visit(place * self.modes, self.tables.lines[place], self.modes, None)
        for sink in self.code.range(0, SINKS):
            visit(self.rows - SINKS + sink, self.n_lines - SINKS + sink, 1, None)

    def _gathered(
        self, moves: Moves, gap: Number, place: Number, each: Callable[..., None] | None = None
    ) -> list[Number]:
        sums = self.code.variables(*[0.0] * self.modes, width=WIDTH)
        for move in self.code.range(moves.starts[place], moves.starts[place + 1]):
            partner = moves.partners[move]
            chances = moves.chances.view(moves.chances.shape[1], self.motions)[gap, move]
            theirs = [self.before[partner + mode] for mode in range(self.modes)]
            for mode in range(self.modes):
                sums[mode] += theirs[mode] * chances[self.motion_of[mode]]
            if each:
                each(move, theirs)
        return [sums[mode] for mode in range(self.modes)]

    def _forward(self, fresh: Array, scale: Number) -> Number:
        """`fresh` has what starts afresh. Returns the bin's total."""
        tables, emitted, history = self.tables, self.emitted[self.t], self.joint[self.t]
        gap, entry, masses = (
            self.bins.gaps[self.time_bin],
            tables.entries[self.later],
            self.masses[self.t],
        )
        masses[self.n_lines] = fresh[0]
        afresh = self.weights * fresh[0]

        def visit(row: Number, line: Number, modes: int, place: Number | None) -> None:
            if place is None:
                moved = [self.before[row + mode] for mode in range(modes)]
            else:
                moved = self._gathered(tables.inward, gap, place)
            joint = [
                (moved[m] + afresh * entry[row + m]) * (emitted[tables.emitters[row + m]] * scale)
                for m in range(modes)
            ]
            for mode, chance in enumerate(self._fated(joint, line)[1]):
                history[row + mode], self.after[row + mode] = joint[mode], chance
                self.by_line[line + mode] += sum(joint[mode].halves())

        self._each_place(visit)
        total, out = self.code.variables(0.0), self.code.variables(0.0, width=OUTLETS)
        for line in self.code.range(0, self.n_lines):
            masses[line] = mass = self.by_line[line].total()
            self.by_line[line] = 0.0
            total[0] += mass
            out[0] += tables.outlets[self.photophysics, line] * mass
        for sink in range(SINKS):
            self.after[self.rows - SINKS + sink] += self.weights * out[0].lane(sink)
        fresh[0] = out[0].lane(SINKS)
        self.output.totals[self.done + self.t] = total[0]
        return total[0]

    def _backward(self, back: Array, at_the_end: Number) -> None:
        """`before` is the gradient in the next bin's prediction, `back` that in its outlets."""
        code, tables, sums = self.code, self.tables, self.sums
        emitted, history, masses = self.emitted[self.t], self.joint[self.t], self.masses[self.t]
        gap, entry = self.bins.gaps[self.next], tables.entries[self.later]
        for line in code.range(0, self.n_lines):
            self.from_line[line] = (
                tables.outlets[self.photophysics, line] * back[0]
            ).total() + at_the_end
            sums.outlets[self.photophysics, line] += back[0] * masses[line]
        afresh, d_entry = masses[self.n_lines], sums.entries[self.later]
        last = self.output.totals[self.done + self.t - self.later]
        scale = (self.t > 0).choose(1.0 / last, 1.0)
        toward_entry = code.variables(0.0, width=HALF)

        def visit(row: Number, line: Number, modes: int, place: Number | None) -> None:
            joint = [history[row + mode] for mode in range(modes)]
            ready, fated = self._fated(joint, line)

            def by_move(move: Number, theirs: list[Number]) -> None:
                for mode, kinetics in enumerate(self.motion_of):
                    _add_products(sums.outward, (gap, move, kinetics), fated[mode], theirs[mode])

            if place is None:
                ahead = [self.before[row + mode] for mode in range(modes)]
            else:
                ahead = self._gathered(tables.outward, gap, place, by_move)
            switches, d_switches = (
                self._from(tables.switches, line),
                self._from(sums.switches, line),
            )
            kept = [
                sum(
                    (ahead[new] * switches[m, new] for new in range(modes)),
                    self.from_line[line + m],
                )
                for m in range(modes)
            ]
            for m in range(modes):
                for new in range(modes):
                    _add_products(d_switches, (m, new), ready[m], ahead[new])

            def by_wander(mode: int) -> Number:
                change = kept[mode] * -1.0 + (self.weights * kept[mode]).total()
                _add_products(sums.wander, mode, change, joint[mode])
                return change

            slopes = self._wandered(kept, by_wander)
            for mode, slope in enumerate(slopes):
                emitter = tables.emitters[row + mode]
                self.after[row + mode] = predicted = slope * (emitted[emitter] * scale)
                self.by_emitter[emitter] += slope * joint[mode]
                weighted = sum((predicted * self.weights).halves())
                d_entry[row + mode] += weighted * afresh
                toward_entry[0] += weighted * entry[row + mode]
            with code.when(self.output.posterior.shape[0] > 0):
                for mode, slope in enumerate(slopes):
                    share = (slope * joint[mode]).total()
                    self.output.posterior[self.done + self.t, row + mode] = share

        self._each_place(visit)
        sinks = [self.after[self.rows - SINKS + sink] * self.weights for sink in range(SINKS)]
        back[0] = code.vector(*(each.total() for each in (*sinks, toward_entry[0])))

        d_logs = sums.log_chances[self.bins.shades[self.time_bin]]
        for emitter in code.range(0, self.n_emitters):
            weight = (emitted[emitter] > _ABOVE_LEAST).choose(self.by_emitter[emitter], 0.0)
            self.by_emitter[emitter] = 0.0
            for channel, count in enumerate(self.counts):
                d_logs[emitter, channel] += weight * count
