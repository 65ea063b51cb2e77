"""The online stage's process: it follows the run, then analyses the finished archive.

The run does not depend on it. If it dies, a new one is started for the final analysis alone.
"""

import contextlib
import os
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil
import zmq

from ..plain import plain
from .links import Inlet, Outlet
from .stage import LAST_WORDS_S, Stage
from .wire import Message

if TYPE_CHECKING:
    from .final import Show
    from .follower import Follower
    from .plan import RunPlan

VIEWERS_BACKLOG_BYTES = 4 << 20


def work(stage: Stage, context: zmq.Context, show: "Show") -> None:
    inlet = Inlet(context)
    stage.tell("listening", address=inlet.address)
    threading.Thread(target=_end_when_dismissed, args=(stage,), daemon=True).start()
    # The socket is bound and holds the first photons while these load.
    from ...drivers.source import SourceInfo
    from ..setup.schema import restore
    from .follower import Follower
    from .plan import RunPlan
    from .rehearsal import rehearse_if_cold

    plan: RunPlan = restore(RunPlan, stage.await_order("prepare")["plan"])
    if plan.uses_hardware:
        with contextlib.suppress(psutil.Error):  # The card and the archive come first.
            psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 10))
    with stage.reporting_compilation():
        threading.Thread(target=rehearse_if_cold, args=(plan.setup,), daemon=True).start()
        begin = stage.await_order("begin")
        plan, viewers = restore(RunPlan, begin["plan"]), Outlet(context, begin["viewers"])
        last: list[Message] = []
        if begin["follow"]:
            follower = Follower(plan, restore(SourceInfo, begin["info"]), stage.notice)
            finish = _follow(stage, plan, inlet, viewers, follower)
            last = follower.finish(finish["seconds"])
            del follower
        else:
            finish = stage.await_order("finish")
        for message in last:
            viewers.send(message)
        plan = restore(RunPlan, finish["plan"])
        if plan.out:
            from .final import conclude

            _store_live_results(plan.out, last)
            conclude(stage, plan, viewers, finish["photons"], finish["seconds"], show)
    deadline_s = time.monotonic() + LAST_WORDS_S
    while viewers.backlog_bytes(wait_s=0.05) and time.monotonic() < deadline_s:
        pass
    stage.tell("done")


def _end_when_dismissed(stage: Stage) -> None:
    """At once, even in the middle of a fit. A result is stored wholly or not at all."""
    stage.dismissed.wait()
    os._exit(0)


def _follow(
    stage: Stage, plan: "RunPlan", inlet: Inlet, viewers: Outlet, follower: "Follower"
) -> dict[str, Any]:
    """Return the order to finish, once it has come and the backlog is worked off."""
    from ...analysis.bursts.settings import BurstSearch
    from ..setup.schema import restore

    finish, settled = None, False
    while True:
        for kind, details in stage.orders():
            if kind == "search":
                follower.search(restore(BurstSearch, details["search"]))
                # It travels with the snapshots, so it parts those of the two searches exactly.
                viewers.send(Message("search", details["search"]))
            elif kind == "finish":
                finish = details
                follower.stop_fitting()
        if (message := inlet.receive(0.05)) is not None:
            follower.feed(message)
        elif finish is not None:
            return finish
        for snapshot in follower.snapshots():
            viewers.offer(snapshot, VIEWERS_BACKLOG_BYTES)
            if plan.until_decided and snapshot.topic == "rotor" and snapshot.data["settled"]:
                settled = True
                stage.tell("settled")
        # A source that waits for the looks must not race on while its stop is on the way.
        if message is not None and not (settled and plan.waits_for_looks):
            inlet.acknowledge(message)


def _store_live_results(path: Path, last: list[Message]) -> None:
    from ..files.archive.results import add_result

    skipped_s = sum(message.data["skipped_s"] for message in last if message.topic == "status")
    for message in last:
        if message.topic in ("fcs", "decays"):
            summary = plain({**message.data, "skipped_s": skipped_s})
            add_result(path, f"live-{message.topic}", summary, message.arrays)
