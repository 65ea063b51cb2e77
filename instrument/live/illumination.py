"""The light's process: the one owner of the laser and the shutter during a run.

It loads no card's library and touches no photon, so little can kill or freeze it. However the run
ends, this stage is dismissed, and puts the light out. If it is killed, a successor does that.
"""

import threading
import time
from typing import Any

import zmq

from ...analysis.errors import SubstepError
from ...drivers.light import Light, SupervisedLight
from ...drivers.settings import LaserSettings, ShutterSettings
from .links import Inlet
from .stage import Dismissed, Stage

POLL_S = 1.0
# A device that is silent takes fewer to be given up, and only then is the other one tried.
_MOST_TIME_OUTS = 20


def work(stage: Stage, context: zmq.Context) -> None:
    begin = stage.await_order("begin", even_if_dismissed=True)
    laser, shutter = LaserSettings(**begin["laser"]), ShutterSettings(**begin["shutter"])
    stage.more_time_s = _MOST_TIME_OUTS * (laser.timeout_s + shutter.timeout_s)
    light = SupervisedLight(
        laser,
        shutter,
        starting_laser=lambda: stage.tell("starting_laser"),
        interrupted=lambda error: stage.tell("failed", message=str(error)),
    )
    try:
        if begin["successor"]:
            light.put_out(started_laser=begin["started_laser"])
        else:
            with light:
                _shine(stage, light, Inlet(context))
    finally:
        stage.tell("left", light=light.left)


def _shine(stage: Stage, light: Light, inlet: Inlet) -> None:
    def warming_up(text: str) -> None:
        if stage.dismissed.is_set():
            raise Dismissed
        stage.notice(text)

    stage.await_order("prepare")
    light.prepare(warming_up)
    stage.tell("listening", address=inlet.address)
    stage.await_order("open")
    light.open()
    stage.tell("lit")
    # In a thread of its own, so that the end never waits for a laser that is slow to answer.
    threading.Thread(target=_attend, args=(stage, light), daemon=True).start()
    # Acquisition itself says when it has ended, since the controlling process may be held up.
    while not stage.dismissed.is_set() and inlet.receive(0.02) is None:
        pass
    stage.dismissed.set()


def _attend(stage: Stage, light: Light) -> None:
    """Carry out orders and take readings. A fault is reported, and recording goes on."""
    latest: dict[str, Any] = {}
    last_fault, due_s = "", 0.0
    while not stage.dismissed.wait(0.02 if due_s else 0):
        for kind, details in stage.orders():
            due_s = 0.0
            try:
                if kind == "power":
                    light.set_power(details["value"])
                else:
                    light.open() if details["value"] else light.shut()
            except SubstepError as error:
                stage.notice(str(error))
        if time.monotonic() < due_s:
            continue
        reading, fault = _read(light, latest)
        if stage.dismissed.is_set():
            return
        if fault and fault != last_fault:
            stage.notice(fault)
        if reading:
            stage.tell("reading", light=reading)
        latest, last_fault, due_s = reading, fault, time.monotonic() + POLL_S


def _read(light: Light, latest: dict[str, Any]) -> tuple[dict[str, Any], str]:
    try:
        reading = light.status()
    except SubstepError as error:
        return dict.fromkeys(latest), str(error)
    if latest.get("laser_on") and reading.get("laser_on") is False:
        return reading, "The laser has gone off. Check its key and its interlock."
    return reading, ""
