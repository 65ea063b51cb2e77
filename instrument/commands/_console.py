"""Shows a run in a terminal, and lets Ctrl-C end it."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from ..live.plan import Outcome
from ..live.run import Run
from ..live.stage import STOP_SIGNALS
from ..live.wire import Message

# In a log file each line stays, so there they are rare.
LOGGED_EVERY_S = 2.0
# A wrapper such as `timeout` passes one Ctrl-C on twice.
SAME_KEYPRESS_S = 0.3


def attend(run: Run, say: Callable[[str], None]) -> Outcome:
    """Wait for the run, with a line of its state and each of its notices on stderr."""
    terminal = sys.stderr.isatty()
    told, announced, logged_s, logged = 0, False, 0.0, ""
    line = tqdm(bar_format="{desc}", leave=False, disable=not terminal, dynamic_ncols=True)
    with _interruptible(run), line:
        while True:
            try:
                outcome = run.wait(0.1)
            finally:
                status = run.status
                if status["state"] != "starting" and status["source"] and not announced:
                    announced = True
                    say(_opening(run))
                    logged_s = time.monotonic()
                for notice in status["notices"]:
                    if notice["number"] > told:
                        told = notice["number"]
                        say(notice["text"])
            if outcome:
                return outcome
            text = status_line(status, run.latest("fit"), run.latest("rotor"))
            line.set_description_str(text)
            if not terminal and announced and time.monotonic() - logged_s > LOGGED_EVERY_S:
                if text != logged:
                    say(text)
                logged_s, logged = time.monotonic(), text


@contextmanager
def _interruptible(run: Run) -> Iterator[None]:
    """The first signal ends the recording, and one after that the final analysis."""
    last_s: float | None = None

    def interrupt(*_: object) -> None:
        nonlocal last_s
        again = last_s is not None
        if last_s is None or time.monotonic() - last_s > SAME_KEYPRESS_S:
            last_s = time.monotonic()
            run.stop()
            if again or run.status["state"] == "analysing":
                run.skip_analysis()

    main = threading.current_thread() is threading.main_thread()
    # Under `nohup`, a hang-up is meant to be ignored.
    heeded = [
        number
        for number in STOP_SIGNALS
        if main and (number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN)
    ]
    before = {number: signal.signal(number, interrupt) for number in heeded}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _opening(run: Run) -> str:
    status = run.status
    donor, acceptor = (
        ",".join(map(str, status["detectors"][role])) or "none" for role in ("donor", "acceptor")
    )
    seconds = status["seconds"]
    length = (
        f"for {'up to ' * run.plan.until_decided}{seconds:g} s" if seconds else "with no time limit"
    )
    where = f"into {status['file']}" if status["file"] else "WITHOUT saving"
    addresses = " or, with a key, ".join(filter(None, (run.address, run.remote_address)))
    return (
        f"{status['source']}; donor {donor}, acceptor {acceptor}.\n"
        f"Measuring {length}, {where}. Ctrl-C stops. Viewers connect to {addresses}"
    )


def status_line(status: Mapping[str, Any], fit: Message | None, rotor: Message | None) -> str:
    if status["state"] == "starting":
        return "Starting"
    if status["state"] != "recording":
        return f"Analysing {status['progress']:.0%} (Ctrl-C skips it)"
    donor_hz, acceptor_hz, *_ = status["rates_hz"]
    parts = [
        f"{status['elapsed_s']:5.1f} s",
        f"D {donor_hz / 1e3:.1f} A {acceptor_hz / 1e3:.1f} kHz",
        f"{status['bursts']} bursts",
    ]
    if status["gaps"]:
        parts.insert(1, f"GAPS {status['gaps']}")
    if rotor:
        positions = rotor.data["positions"]
        verdict = f"{360 / positions:.3g}° steps" if positions else rotor.data["verdict"]
        parts.append(f"{verdict}, evidence {rotor.data['evidence'] or 0:.1f}")
    if fit:
        levels = " ".join(f"{state['level']:.2f}" for state in fit.data["states"])
        doubt = " (undecided)" * bool(fit.data["bursts_needed"])
        parts.append(f"levels {levels or 'none'}{doubt}")
    if status["device"].get("sync", "ok") != "ok":
        parts.insert(1, f"SYNC {status['device']['sync'].upper()}")
    if fill := status["device"].get("fifo_fill"):
        parts.append(f"FIFO {fill:.0%}")
    return " | ".join(parts)
