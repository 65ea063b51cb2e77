"""A live run, as an object that a command, a window or a notebook drives."""

import signal
import sys
import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import zmq

from ...analysis.bursts.settings import BurstSearch
from ...analysis.errors import InputError
from ...drivers.windows import kept_awake
from .plan import Outcome, RunError, RunPlan, archive_path
from .stage import explain
from .supervisor import Supervisor
from .wire import Message


class Run:
    """Starts at once, and returns. Any thread may call it, and only `wait` and `close` block.

        with Run(RunPlan(out="run.h5")) as run:
            outcome = run.wait()

    Faults that show without the hardware raise InputError here. Later ones come from `wait`.
    The viewers are served until `close`, also after the run has ended.
    """

    def __init__(self, plan: RunPlan) -> None:
        self.plan = plan = replace(plan, out=archive_path(plan))
        self._context = zmq.Context()
        try:
            self._supervisor = Supervisor(plan, self._context)
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self.address = self._supervisor.broadcast.address
        """Where viewers on this PC connect."""
        self.remote_address = self._supervisor.broadcast.remote_address
        self._outcome: Outcome | None = None
        self._ended, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._supervise, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def status(self) -> Mapping[str, Any]:
        """The data of the `status` message, as of now."""
        return self._supervisor.status.values

    @property
    def pids(self) -> dict[str, int]:
        """The process of each stage."""
        return {role: child.pid for role, child in dict(self._supervisor.children).items()}

    def latest(self, topic: str) -> Message | None:
        """The newest message of a topic, as a viewer would get it."""
        return self._supervisor.broadcast.latest.get(topic)

    def stop(self) -> None:
        """End the recording cleanly. The final analysis follows."""
        self._wish("stop")

    def skip_analysis(self) -> None:
        """Do without the final analysis, or break it off."""
        self._wish("skip_analysis")

    def set_shutter(self, is_open: bool) -> None:
        """The status shows when it is done. A fault comes as a notice."""
        if not (self.plan.uses_hardware and self.plan.setup.shutter.port):
            raise InputError("This run has no shutter. Name a card and the shutter in the setup.")
        self._wish("light", kind="shutter", value=is_open)

    def set_laser_power(self, power_mw: float) -> None:
        """The status shows when it is done. A power beyond the setup's limit is refused here."""
        if not (self.plan.uses_hardware and self.plan.setup.laser.port):
            raise InputError("This run has no laser. Name a card and the laser in the setup.")
        self.plan.setup.laser.check_power(power_mw)
        self._wish("light", kind="power", value=power_mw)

    def set_burst_search(self, search: BurstSearch) -> None:
        """The live bursts and fits start afresh. The final analysis takes the last search set."""
        self._wish("search", search=search)

    def wait(self, timeout_s: float | None = None) -> Outcome | None:
        """Return the outcome, or None if the time is up. Raises RunError if the run failed."""
        if timeout_s is None:
            while not self._ended.wait(0.2):  # On Windows, an endless wait is deaf to Ctrl-C.
                pass
        elif not self._ended.wait(timeout_s):
            return None
        if self._outcome is None:
            raise RunError(self._supervisor.error)
        return self._outcome

    def close(self) -> None:
        """Stop a run that is still going, without its final analysis, and wait for its end."""
        self.stop()
        self.skip_analysis()
        self._closing.set()
        self._thread.join()

    def _wish(self, wish: str, /, **details: Any) -> None:
        self._supervisor.news.put((None, wish, details))

    def _supervise(self) -> None:
        supervisor = self._supervisor
        if sys.platform != "win32":
            # The stages inherit this, so Ctrl-C cannot hit one that is still starting.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            with kept_awake(supervisor.status.notice):
                supervisor.launch()
                while supervisor.busy:
                    supervisor.step()
            self._outcome = supervisor.conclude()
            self._ended.set()
            while not self._closing.is_set():
                supervisor.step()
        except Exception as error:
            supervisor.error = supervisor.error or explain(error)
            supervisor.status.update(state="failed", error=supervisor.error)
        finally:
            supervisor.abandon()
            self._context.destroy()
            self._ended.set()
