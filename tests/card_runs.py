"""Short runs of a card, whatever its driver."""

import time

from spc_records import collect, read_to_end


def read_for(card, seconds):
    """Read until the stream has gone on for so long, by its own clock."""
    chunks = [card.read(timeout_s=0.05)]
    end_tick = max(chunks[0].until_tick, chunks[0].gaps.max(initial=0))
    end_tick += seconds / card.info.clock_s
    deadline_s = time.monotonic() + 30
    while chunks[-1].until_tick < end_tick:
        assert time.monotonic() < deadline_s
        chunks.append(card.read(timeout_s=0.05))
    return chunks


def finish(card, chunks):
    card.stop()
    return collect([*chunks, *read_to_end(card)])


def run(card, seconds=0.05):
    card.start()
    return finish(card, read_for(card, seconds))
