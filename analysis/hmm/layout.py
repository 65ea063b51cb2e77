"""Bursts rearranged for the kernels: sixteen of similar length side by side."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numba
import numpy as np
from numpy.typing import DTypeLike, NDArray
from threadpoolctl import ThreadpoolController

from ..arrays import Floats, Ints
from ..bursts.data import offsets_of
from ..lanes import WIDTH, aligned_zeros

# A longer burst is scored in pieces, each with a fresh start. This bounds the scratch memory.
LONGEST_SEQUENCE = 32768
# Groups add their sums into this many slots at most, whatever the number of threads, so
# that the result does not depend on that number.
_MOST_SLOTS = 64
# Below this many rows, waking a thread costs more than it saves.
_ROWS_WORTH_A_THREAD = 1000

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_per_thread = threading.local()


@contextmanager
def limited_threads(count: int) -> Iterator[None]:
    """Use at most `count` threads here, as when other processes fill the other cores."""
    token = _thread_limit.set(count)
    try:
        yield
    finally:
        _thread_limit.reset(token)


@contextmanager
def plain_blas() -> Iterator[None]:
    """Hold BLAS to one thread. On tiny matrices more only spin, and change the last digits."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def thread_count() -> int:
    return _thread_limit.get() or numba.config.NUMBA_NUM_THREADS


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    # One for each process: a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(thread_name_prefix="substep-hmm")


def side_by_side(work: Callable[[Any], None], shares: Sequence[Any]) -> None:
    """Call `work` on each share, the first in this thread and the others in one each."""
    running = [_pool(os.getpid()).submit(work, share) for share in shares[1:]]
    work(shares[0])
    for each in running:
        each.result()


def scratch(*shapes: tuple[int, ...], dtype: DTypeLike = np.float64) -> list[Any]:
    """This thread's working memory, as arrays of lanes. Valid until it asks again."""
    offsets = [0]
    for shape in shapes:
        offsets.append(offsets[-1] + int(np.multiply.reduce(shape)))
    memory = getattr(_per_thread, "memory", None)
    if memory is None or len(memory) < offsets[-1]:
        memory = _per_thread.memory = aligned_zeros(offsets[-1])
    memory = memory.view(dtype).reshape(-1, WIDTH)
    return [
        memory[start:stop].reshape(*shape, WIDTH)
        for shape, start, stop in zip(shapes, offsets, offsets[1:], strict=False)
    ]


def sequences(offsets: Ints) -> tuple[Ints, Ints]:
    """Cut the long bursts. Return the first row of each piece, and its burst."""
    pieces = -(-np.diff(offsets) // LONGEST_SEQUENCE)
    owners = np.repeat(np.arange(pieces.size), pieces)
    rank = np.arange(owners.size) - offsets_of(pieces)[owners]
    return offsets[owners] + rank * LONGEST_SEQUENCE, owners


class Layout:
    """Group g holds rows `group_offsets[g]:group_offsets[g + 1]`, with a burst in each lane."""

    def __init__(self, offsets: Ints) -> None:
        starts, burst_of_piece = sequences(offsets)
        lengths = np.diff(starts, append=offsets[-1])

        order = np.argsort(-lengths, kind="stable")
        self.n_groups = -(-order.size // WIDTH)
        self.n_slots = min(self.n_groups, _MOST_SLOTS)
        self.longest = int(lengths.max())
        self.group_offsets = offsets_of(lengths[order[::WIDTH]])
        self.n_rows = int(self.group_offsets[-1])
        self.starts = starts
        """The first photon or bin of each sequence."""

        self._burst_of_lane = np.resize(burst_of_piece[order], (self.n_groups, WIDTH))
        self.lengths = aligned_zeros(self.n_groups)
        """(groups, lanes): the rows that hold data. The rest is padding."""
        self.lengths.flat[: order.size] = lengths[order]

        place = np.empty_like(order)
        place[order] = np.arange(order.size)
        self.first_lanes = place[starts == offsets[burst_of_piece]]
        """For each burst, where it begins among the lanes of all groups."""
        first_cell = self.group_offsets[place // WIDTH] * WIDTH + place % WIDTH
        self._cells = np.repeat(first_cell - starts * WIDTH, lengths)
        self._cells += np.arange(0, offsets[-1] * WIDTH, WIDTH)
        self._shares: dict[int, list[Ints]] = {}

    def arrange(self, values: NDArray[Any], dtype: DTypeLike, padding: float = 0) -> NDArray[Any]:
        """One value for each photon or bin, as (rows, lanes)."""
        if np.dtype(dtype) == np.float64:
            arranged = aligned_zeros(self.n_rows)
            arranged += padding
        else:
            arranged = np.full((self.n_rows, WIDTH), padding, dtype)
        arranged.reshape(-1)[self._cells] = values
        return arranged

    def restore(self, arranged: NDArray[Any]) -> NDArray[Any]:
        """Undo `arrange`."""
        return arranged.reshape(-1)[self._cells]

    def arrange_bursts(self, values: Floats) -> Floats:
        """(bursts, columns) as (groups, columns, lanes)."""
        return np.ascontiguousarray(values[self._burst_of_lane].transpose(0, 2, 1))

    def run(self, work: Callable[[Ints], None]) -> None:
        """Call `work(groups)` on several threads. Group g may write to slot `g % n_slots`."""
        threads = max(min(thread_count(), self.n_slots, self.n_rows // _ROWS_WORTH_A_THREAD), 1)
        if threads not in self._shares:
            self._shares[threads] = self._deal(threads)
        side_by_side(work, self._shares[threads])

    def _deal(self, threads: int) -> list[Ints]:
        """Hand out whole slots, the fullest first, each to the thread with least to do."""
        slot_of_group = np.arange(self.n_groups) % self.n_slots
        loads = np.zeros(threads)
        owners = np.empty(self.n_slots, np.int64)
        for slot, rows in enumerate(np.bincount(slot_of_group, np.diff(self.group_offsets))):
            owners[slot] = loads.argmin()
            loads[owners[slot]] += rows
        return [np.flatnonzero(owners[slot_of_group] == thread) for thread in range(threads)]
