"""The archive's process: it writes what acquisition sends, and nothing else.

It is the only one that waits for the disk. Meanwhile ZeroMQ's own thread keeps taking photons in.
"""

import contextlib
import time
from typing import Any

import zmq

from ...analysis.errors import SubstepError
from .links import Inlet
from .stage import Dismissed, Stage
from .wire import Message, chunk_of

# A power cut costs up to two commits' time, and should cost at most 5 s.
SLOW_COMMIT_S = 2.4
# Once dismissed, it still takes photons until acquisition has been silent this long.
GRACE_S = 0.5


def work(stage: Stage, context: zmq.Context) -> None:
    inlet = Inlet(context)
    stage.tell("listening", address=inlet.address)
    from ...drivers.source import SourceInfo
    from ..files.archive.writer import ArchiveWriter
    from ..setup.schema import restore

    while (begin := inlet.receive(0.05)) is None:
        if stage.dismissed.is_set():
            raise Dismissed
    head = begin.data
    writer = ArchiveWriter(
        head["file"],
        restore(SourceInfo, head["info"]),
        setup=head["setup"],
        sample=head["sample"],
        force=head["force"],
    )
    try:
        inlet.acknowledge(begin)
        end, photons = _write(stage, inlet, writer)
    except Exception:
        with contextlib.suppress(Exception):
            writer.finish(complete=False)
        raise
    complete = end is not None and end.data["complete"]
    writer.finish(complete=complete)
    if end is not None:
        inlet.acknowledge(end)
    stage.tell("done", photons=photons)
    # Hanging up now could take the last acknowledgement with it.
    stage.dismissed.wait()


def _write(stage: Stage, inlet: Inlet, writer: Any) -> tuple[Message | None, int]:
    """Return the closing message, or None if acquisition never sent one, and the photon count."""
    due, photons = 1, 0
    heard_s, warned = time.monotonic(), False
    while True:
        if (message := inlet.receive(0)) is None:
            writer.idle()
            message = inlet.receive(0.05)
        now_s = time.monotonic()
        if message is not None:
            if message.number != due:
                raise SubstepError(
                    f"Message {due} never reached the archive, so recording stopped before the "
                    "hole. Check that no firewall cuts connections within this PC."
                )
            if message.topic == "end":
                return message, photons
            if message.topic == "photons":
                writer.append(chunk := chunk_of(message))
                photons += chunk.ticks.size
            else:
                writer.log(message.topic, message.data)
            inlet.acknowledge(message)
            due, heard_s = due + 1, now_s
        elif stage.dismissed.is_set() and now_s - heard_s > GRACE_S:
            return None, photons
        if writer.commit_s > SLOW_COMMIT_S and not warned:
            warned = True
            stage.notice(
                f"The disk took {writer.commit_s:.1f} s to save. No photon is lost by that, but a "
                "power cut could cost more than 5 s. Record to a local disk that is otherwise idle."
            )
