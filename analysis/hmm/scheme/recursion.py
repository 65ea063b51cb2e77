"""The forward-backward recursion of a scheme, compiled. It works in single precision."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Ints, Numbers
from ...lanes import (
    add_to,
    exp_single,
    if_less,
    inlined,
    kernel,
    largest_of,
    maximum,
    single,
    store,
    sum_of,
)
from ...lanes import load_single as load
from .wiring import SINKS

# No step speaks against a state by more than this. It keeps all products within single precision.
LEAST_LOG_CHANCE = -25.0
_ABOVE_LEAST = 1.001 * math.exp(LEAST_LOG_CHANCE)


class StepArrays(NamedTuple):
    offsets: Ints
    counts: Numbers
    """(steps, channels)."""
    gaps: Numbers
    fates: Numbers
    shades: Numbers
    """These three number the classes of each step: by its gap, by gap and light, by background."""
    wanders: Flags


class Tables(NamedTuple):
    starts: Numbers
    origins: Numbers
    groups: Numbers
    emitters: Numbers
    motion: Numbers
    """(gaps, moves)."""
    fate: Numbers
    """(fates, groups · modes + SINKS, modes + OUTLETS)."""
    log_chances: Numbers
    """(shades, emitters, channels, lanes)."""
    first: Numbers
    entry: Numbers
    weights: Numbers
    wander: Numbers


class Slopes(NamedTuple):
    """The gradient in the tables of the same names, lane by lane."""

    motion: Numbers
    fate: Numbers
    log_chances: Numbers
    first: Numbers
    entry: Numbers
    wander: Numbers


@inlined
def _wandered(filtered: Numbers, step: int, spare: int, tables: Tables) -> None:
    chance, weights = tables.wander[0], load(tables.weights, 0)
    for row in range(filtered.shape[1]):
        before = load(filtered, (step, row))
        store(filtered, (spare, row), before + (weights * sum_of(before) - before) * chance)


@kernel
def sweep(
    sequences: Ints,
    steps: StepArrays,
    tables: Tables,
    work: tuple[Numbers, Numbers, Numbers, Numbers],
    scores: Floats,
    slopes: Slopes,
    posterior: Numbers,
) -> None:
    """Write each sequence's log L, and add its gradient. Fill `posterior` unless it is empty."""
    offsets, counts, gaps, fates, shades, wanders = steps
    starts, origins, groups, emitters, motion, fate, log_chances, first, entry = tables[:9]
    d_motion, d_fate, d_log_chances, d_first, d_entry, d_wander = slopes
    filtered, moved, emitted, small = work
    weights = load(tables.weights, 0)
    places, rows, spare = groups.size, first.size, len(filtered) - 1
    placed, modes = rows - SINKS, (rows - SINKS) // places
    sink_fates, gone = fate.shape[1] - SINKS, modes + SINKS
    n_emitters, channels = log_chances.shape[1], log_chances.shape[2]
    scales, lost = np.empty(spare, np.float32), np.empty(spare, np.float32)

    done = 0
    for number in range(sequences.size):
        start = offsets[sequences[number]]
        length = offsets[sequences[number] + 1] - start
        score, product, done = 0.0, 1.0, done + length
        for t in range(length):
            step, top = start + t, single(-1e30)
            shade = shades[step]
            for e in range(n_emitters):
                total = single(0.0)
                for c in range(channels):
                    total += load(log_chances, (shade, e, c)) * counts[step, c]
                store(emitted, (t, e), total)
                top = maximum(top, total)
            peak = largest_of(top)
            for e in range(n_emitters):
                relative = maximum(load(emitted, (t, e)) - peak, LEAST_LOG_CHANCE)
                store(emitted, (t, e), exp_single(relative))
            store(emitted, (t, n_emitters), 0.0)

            total = single(0.0)
            if t == 0:
                for row in range(rows):
                    joint = weights * first[row] * load(emitted, (t, emitters[row]))
                    store(filtered, (t, row), joint)
                    total += joint
            else:
                last, gap, f = t - 1, gaps[step], fates[step]
                if wanders[step]:
                    _wandered(filtered, last, spare, tables)
                    last = spare
                out0, out1, out2, out3 = single(0.0), single(0.0), single(0.0), single(0.0)
                for mode in range(modes):
                    base = mode * places
                    for place in range(places):
                        chance = single(0.0)
                        for move in range(starts[place], starts[place + 1]):
                            origin = base + origins[move]
                            chance += load(filtered, (last, origin)) * motion[gap, move]
                        store(moved, (t, base + place), chance)
                        line = np.uint64(groups[place] * modes + mode)
                        out0 += chance * fate[f, line, np.uint64(modes)]
                        out1 += chance * fate[f, line, np.uint64(modes + 1)]
                        out2 += chance * fate[f, line, np.uint64(modes + 2)]
                        out3 += chance * fate[f, line, np.uint64(gone)]
                sink0, sink1 = load(filtered, (last, placed)), load(filtered, (last, placed + 1))
                sink2, of = load(filtered, (last, placed + 2)), sink_fates
                out0 += sink1 * fate[f, of + 1, modes] + sink2 * fate[f, of + 2, modes]
                out1 += sink0 * fate[f, of, modes + 1] + sink2 * fate[f, of + 2, modes + 1]
                out2 += sink0 * fate[f, of, modes + 2] + sink1 * fate[f, of + 1, modes + 2]
                out3 += sink0 * fate[f, of, gone] + sink1 * fate[f, of + 1, gone]
                lost[t] = sum_of(out3 + sink2 * fate[f, of + 2, gone])
                afresh = weights * lost[t]
                store(small, (0, 0), weights * sum_of(out0) + sink0 * fate[f, of, modes])
                store(small, (0, 1), weights * sum_of(out1) + sink1 * fate[f, of + 1, modes + 1])
                store(small, (0, 2), weights * sum_of(out2) + sink2 * fate[f, of + 2, modes + 2])
                for mode in range(modes):
                    for place in range(places):
                        at, lines = np.uint64(mode * places + place), groups[place] * modes
                        chance = afresh * entry[at]
                        for old in range(modes):
                            switch = fate[f, np.uint64(lines + old), np.uint64(mode)]
                            chance += load(moved, (t, old * places + place)) * switch
                        chance *= load(emitted, (t, emitters[at]))
                        store(filtered, (t, at), chance)
                        total += chance
                for row in range(placed, rows):
                    chance = load(small, (0, row - placed)) + afresh * entry[row]
                    chance *= load(emitted, (t, emitters[row]))
                    store(filtered, (t, row), chance)
                    total += chance
            probability = sum_of(total)
            scale = scales[t] = np.float32(1.0) / probability
            for row in range(rows):
                store(filtered, (t, row), load(filtered, (t, row)) * scale)
            score += peak
            product *= probability
            if product < 1e-200:
                score, product = score + math.log(product), 1.0
        scores[number] = score + math.log(product)

        # small[0] is the backward variable, [1] that of the prediction, [2] that of the moved
        # state, and [3] each emitter's posterior.
        for row in range(rows):
            store(small, (0, row), 1.0)
        for t in range(length - 1, -1, -1):
            step, scale, toward_entry = start + t, scales[t], single(0.0)
            for e in range(n_emitters + 1):
                store(small, (3, e), 0.0)
            for row in range(rows):
                backward, emitter = load(small, (0, row)), emitters[row]
                add_to(small, (3, emitter), backward * load(filtered, (t, row)))
                backward *= load(emitted, (t, emitter)) * scale
                store(small, (1, row), backward)
                toward_entry += backward * entry[row]
            if posterior.size:
                for row in range(rows):
                    share = sum_of(load(small, (0, row)) * load(filtered, (t, row)))
                    posterior[done - length + t, row] = share
            shade = shades[step]
            for e in range(n_emitters):
                weight = if_less(_ABOVE_LEAST, load(emitted, (t, e)), load(small, (3, e)), 0.0)
                for c in range(channels):
                    add_to(d_log_chances, (shade, e, c), weight * counts[step, c])
            if t == 0:
                for row in range(rows):
                    add_to(d_first, row, load(small, (1, row)) * weights)
                break

            last, gap, f = t - 1, gaps[step], fates[step]
            if wanders[step]:
                _wandered(filtered, last, spare, tables)
                last = spare
            afresh = weights * lost[t]
            for row in range(rows):
                add_to(d_entry, row, load(small, (1, row)) * afresh)
            back0 = sum_of(weights * load(small, (1, placed)))
            back1 = sum_of(weights * load(small, (1, placed + 1)))
            back2 = sum_of(weights * load(small, (1, placed + 2)))
            back3 = sum_of(weights * toward_entry)
            for old in range(modes):
                for place in range(places):
                    at, line = (
                        np.uint64(old * places + place),
                        np.uint64(groups[place] * modes + old),
                    )
                    chance = load(moved, (t, at))
                    backward = single(
                        back0 * fate[f, line, np.uint64(modes)]
                        + back1 * fate[f, line, np.uint64(modes + 1)]
                        + back2 * fate[f, line, np.uint64(modes + 2)]
                        + back3 * fate[f, line, np.uint64(gone)]
                    )
                    add_to(d_fate, (f, line, modes), chance * back0)
                    add_to(d_fate, (f, line, modes + 1), chance * back1)
                    add_to(d_fate, (f, line, modes + 2), chance * back2)
                    add_to(d_fate, (f, line, gone), chance * back3)
                    for mode in range(modes):
                        after = load(small, (1, mode * places + place))
                        backward += after * fate[f, line, np.uint64(mode)]
                        add_to(d_fate, (f, line, mode), chance * after)
                    store(small, (2, at), backward)
                    store(small, (0, at), 0.0)
            for sink in range(SINKS):
                chance, backward = load(filtered, (last, placed + sink)), single(0.0)
                for outlet, back in enumerate((back0, back1, back2, back3)):
                    after = load(small, (1, placed + sink)) if outlet == sink else single(back)
                    backward += after * fate[f, sink_fates + sink, modes + outlet]
                    add_to(d_fate, (f, sink_fates + sink, modes + outlet), chance * after)
                store(small, (0, placed + sink), backward)
            for mode in range(modes):
                base = mode * places
                for place in range(places):
                    after = load(small, (2, base + place))
                    for move in range(starts[place], starts[place + 1]):
                        origin = base + origins[move]
                        add_to(small, (0, origin), after * motion[gap, move])
                        add_to(d_motion, (gap, move), after * load(filtered, (last, origin)))
            if wanders[step]:
                for row in range(rows):
                    after = load(small, (0, row))
                    change = sum_of(weights * after) - after
                    add_to(d_wander, 0, change * load(filtered, (t - 1, row)))
                    store(small, (0, row), after + change * tables.wander[0])
