"""Records the writes and syncs of a run, and makes the disk states that a power cut could leave.

The run is the archive's real loop with the real writer, on a made-up clock that only the arrival
of photons and the disk's syncs advance. So nothing here depends on the machine's speed.

A sync makes lasting all that was done to its file before. Of what was done since, anything may
have reached the disk, in any order: whole writes, some of their sectors, or their first bytes.
The file may have any length that it had since, with zeros or rubbish where no write arrived.
"""

import os
import stat
import threading
from dataclasses import dataclass, field, replace
from io import FileIO
from itertools import count
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import numpy as np
from archives import PULSED, assert_same_photons, numbered
from substep.instrument import locking, open_recording, read_logs, read_results
from substep.instrument.files.archive import disk, writer
from substep.instrument.files.archive.results import add_result
from substep.instrument.live import archiving
from substep.instrument.live.wire import Message, chunk_message

SECTOR = 512
CHUNK_S = 0.05
FATES = ("dropped", "kept", "shuffled", "torn by sectors", "torn anywhere")


@dataclass
class Tape:
    """One run. Its events are (time_s, kind, offset or length, data)."""

    rate_hz: float
    seconds: float
    sync_s: float
    now_s: float = 0.0
    events: list = field(default_factory=list)
    notices: list = field(default_factory=list)
    counting_from_s: float = np.inf
    longest_wait_s: float = 0.0
    """Of a chunk, until the archive took it."""

    def note(self, kind, number=0, data=b""):
        self.events.append((self.now_s, kind, number, data))

    def photons_by(self, time_s):
        return round(np.clip(time_s - self.counting_from_s, 0, self.seconds) * self.rate_hz)


class Cut(NamedTuple):
    time_s: float
    fate: str
    seen: frozenset
    """The kinds of the events before it."""
    image: bytearray | None
    """The file's bytes, or None if its name was lost."""


class _Card:
    """In the place of the archive's inlet: messages come on time, whatever the archive does."""

    def __init__(self, tape):
        self._tape, self._messages = tape, self._all()
        self._next = next(self._messages)

    def _all(self):
        tape, numbers = self._tape, count(1)
        for step in range(round(tape.seconds / CHUNK_S)):
            due_s = tape.counting_from_s + (step + 1) * CHUNK_S
            chunk = numbered(tape.photons_by(due_s - CHUNK_S), tape.photons_by(due_s))
            yield due_s, replace(chunk_message(chunk, with_extras=True), number=next(numbers))
            if step % 20 == 19:
                yield due_s, Message("light", {"second": step // 20}, number=next(numbers))
        yield due_s, Message("end", {"complete": True}, number=next(numbers))

    def receive(self, timeout_s):
        tape, (due_s, message) = self._tape, self._next
        tape.now_s = max(tape.now_s, min(tape.now_s + timeout_s, due_s))
        if tape.now_s < due_s:
            return None
        tape.longest_wait_s = max(tape.longest_wait_s, tape.now_s - due_s)
        self._next = next(self._messages, None)
        return message

    def acknowledge(self, message):
        pass


def record(path, *, rate_hz, seconds, sync_s):
    """Record a run and add a result to it, on a disk that takes `sync_s` for each sync."""
    tape = Tape(rate_hz, seconds, sync_s)

    def look_for_name():
        if path.exists() and all(kind != "named" for _, kind, *_ in tape.events):
            tape.note("named")

    class Recorded(FileIO):
        def write(self, data):
            look_for_name()
            tape.note("write", self.tell(), bytes(data))
            return super().write(data)

        def truncate(self, length):
            tape.note("truncate", length)
            return super().truncate(length)

    def sync(descriptor):
        look_for_name()
        tape.now_s += sync_s
        tape.note("sync folder" if stat.S_ISDIR(os.fstat(descriptor).st_mode) else "sync")

    clock = SimpleNamespace(monotonic=lambda: tape.now_s)
    stage = SimpleNamespace(dismissed=threading.Event(), notice=tape.notices.append)
    with (
        mock.patch.object(locking, "FileIO", Recorded),
        mock.patch.object(writer, "FileIO", Recorded),
        mock.patch.object(writer, "time", clock),
        mock.patch.object(archiving, "time", clock),
        mock.patch.object(os, "fsync", sync),
        mock.patch.object(disk, "sys", SimpleNamespace(platform="one with a plain fsync")),
    ):
        with writer.ArchiveWriter(path, PULSED, setup={}) as archive:
            look_for_name()
            tape.counting_from_s = tape.now_s
            archiving._write(stage, _Card(tape), archive)
        tape.note("finished")
        add_result(path, "analysis", {}, {"levels": np.arange(3000)})
        tape.note("stored")
    whole = bytearray()
    for _, kind, number, data in tape.events:
        _do(whole, kind, number, data)
    assert whole == path.read_bytes(), "a write went past the recorder"
    return tape


def _do(image, kind, number, data):
    if kind in ("write", "truncate"):
        image.extend(bytes(max(number - len(image), 0)))
        image[number : number + len(data) if kind == "write" else None] = data


def _after_cut(lasting, pending, fate, rng):
    lengths = [len(lasting)]
    for kind, number, data in pending:
        lengths.append(number if kind == "truncate" else max(lengths[-1], number + len(data)))
    image = bytearray(lasting)
    if fate == "kept":
        for event in pending:
            _do(image, *event)
    if fate in ("kept", "dropped"):
        return image
    beyond = max(lengths) - len(image)
    image += rng.bytes(beyond) if rng.random() < 0.5 else bytes(beyond)
    share = rng.choice([0.2, 0.5, 0.9, 0.99])
    for index in rng.permutation(len(pending)):
        _, start, data = pending[index]
        edges = [start, start + len(data)]
        if fate == "torn by sectors":
            edges[1:1] = range(start - start % SECTOR + SECTOR, edges[1], SECTOR)
        elif fate == "torn anywhere":
            edges.insert(1, rng.integers(start, edges[1] + 1))
        for piece in np.flatnonzero(rng.random(len(edges) - 1) < share):
            low, high = edges[piece : piece + 2]
            image[low:high] = data[low - start : high - start]
    # The greatest length is the one that lets a journal be found.
    return image[: max(lengths) if rng.random() < 0.5 else rng.choice(lengths)]


def cuts(tape, number, seed):
    """Half of the cuts fall just before a sync ends, when the most is at stake."""
    rng = np.random.default_rng(seed)
    syncs = [at for at, event in enumerate(tape.events) if event[1] == "sync"]
    moments = np.concatenate(
        [
            np.resize(rng.permutation(syncs), number // 2),
            rng.integers(len(tape.events), size=number - number // 2 - 1),
            [len(tape.events)],
        ]
    )
    repeats = np.bincount(moments)
    lasting, pending, seen, name_lasts = bytearray(), [], set(), False
    for at, (time_s, kind, *details) in enumerate([*tape.events, (tape.now_s, "end", 0, b"")]):
        for _ in range(repeats[at]):
            fate = rng.choice(FATES, p=[0.1, 0.05, 0.35, 0.3, 0.2])
            found = name_lasts or ("named" in seen and rng.random() < 0.5)
            image = _after_cut(lasting, pending, fate, rng) if found else None
            yield Cut(time_s, fate, frozenset(seen), image)
        seen.add(kind)
        if kind in ("write", "truncate"):
            pending.append((kind, *details))
        elif kind == "sync":
            for event in pending:
                _do(lasting, *event)
            pending = []
        # Windows cannot sync a folder. There NTFS saves a name along with its file.
        if kind == ("sync" if os.name == "nt" else "sync folder") and "named" in seen:
            name_lasts = True


def seconds_lost(tape, path, cut):
    """Assert that one disk state is a sound archive, and return by how much it is short."""
    time_s, _, seen, image = cut
    counted = tape.photons_by(time_s)
    if image is None:
        assert counted == 0, "the file is missing"
        return 0.0
    path.write_bytes(image)
    recording = open_recording(path)
    photons = recording.load()
    assert not recording.notes
    assert_same_photons(photons, numbered(0, len(photons)))
    complete, results = recording.complete, read_results(path)
    assert not complete or len(photons) == tape.photons_by(np.inf), "short, but marked complete"
    assert complete or "finished" not in seen, "a finished run was undone"
    assert results or "stored" not in seen, "a stored result was undone"
    assert all(np.array_equal(one.arrays["levels"], np.arange(3000)) for one in results)
    seconds = [row["second"] for row in read_logs(path).get("light", [])]
    assert seconds == list(range(len(seconds)))
    return (counted - len(photons)) / tape.rate_hz
