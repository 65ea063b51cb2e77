"""Every way in which a run can end, against every state of the laser and the shutter.

The supervisor, the light's stage and the drivers are real. Threads stand in for processes, the
other stages only say what they would say, and the devices are on a `Bench`, where no time passes.
"""

import json
import queue
import threading
from dataclasses import replace
from itertools import product

import pytest
from fake_windows import CTRL_CLOSE, CTRL_SHUTDOWN, FakeWindows
from serial_emulators import Bench, CoboltEmulator, Sc10Emulator
from substep.analysis import SubstepError
from substep.drivers import CardSettings, LaserSettings, ShutterSettings, light
from substep.instrument import RunPlan
from substep.instrument.live import illumination, supervisor
from substep.instrument.live.stage import Dismissed, Stage, json_line
from substep.instrument.setup import Setup
from substep.instrument.setup.sections import Measurement

KILLED = -9
INFO = {"description": "", "simulated": False, "detector_map": None}


class Process:
    """In the place of `Child`. As it is, it is a stage that does as it is told."""

    def __init__(self, role, news):
        self.role, self.news, self.address = role, news, None
        self.alive, self.running, self.reported, self.silent_s = True, True, False, 0.0
        if role != "acquisition":
            self.say("listening", address="somewhere")

    def say(self, kind, **details):
        if self.running:
            self.news.put((self, kind, details))

    def order(self, kind, **_):
        if kind == "connect":
            self.say("armed")
        elif kind == "start":
            self.say("recording")
        elif kind in ("stop", "finish"):
            self.dismiss()

    def end(self, code):
        self.say("gone", code=code)
        self.running = False

    def dismiss(self):
        self.end(0)

    def kill(self):
        self.end(KILLED)


class LightProcess(Process, Stage):
    """Both ends of the pipes to the light's stage, which runs in a thread."""

    def __init__(self, news, bench, doomed):
        self.role, self.news, self.address = "illumination", news, None
        self.alive, self.running, self.reported, self.silent_s = True, True, False, 0.0
        self._orders, self._postponed = queue.SimpleQueue(), []
        self._bench, self._killed, self.dismissed = bench, doomed, threading.Event()
        self.thread = threading.Thread(target=self._live, daemon=True)
        self.thread.start()

    def _live(self):
        self._bench.severed = self._killed
        try:
            illumination.work(self, None)
        except Dismissed:
            pass
        except SubstepError as error:
            self.tell("failed", message=str(error))
        self._bench.severed = False
        self.end(KILLED if self._killed else 0)

    def tell(self, kind, **details):
        if not self._killed:
            self.say(kind, **details)

    def order(self, kind, **details):
        if not self.dismissed.is_set():
            self._orders.put(json.loads(json_line(kind, details)))

    def dismiss(self):
        self.dismissed.set()
        self._orders.put(("wake up", {}))

    def kill(self):
        """Nothing that it does from now on reaches a device or the supervisor."""
        self._killed = self._bench.severed = True
        self.dismiss()
        self.thread.join()


class Nobody:
    """In the place of the sockets."""

    address = "nowhere"

    def __init__(self, *_):
        self.latest, self.mail = {}, queue.SimpleQueue()

    def receive(self, _timeout_s):
        threading.Event().wait(0.0002)
        return None if self.mail.empty() else self.mail.get()

    def publish(self, *_):
        pass

    tend = publish


class Lab:
    def __init__(self, monkeypatch, folder, pc, laser, shutter):
        self.pc, self.doom_successor, self.is_attended = pc, False, True
        bench = Bench(monkeypatch)
        self.laser = CoboltEmulator(bench=bench, on=laser.startswith("on"))
        self.shutter = Sc10Emulator(bench=bench, lag_s=0, enabled="at first" in shutter)
        self.shutter.stuck = shutter == "stuck open at first"
        self.light_inlet = Nobody()

        def child(role, news):
            if role == "illumination":
                return LightProcess(news, bench, self.doom_successor)
            return Process(role, news)

        monkeypatch.setattr(light, "HURRY_S", 1000)
        monkeypatch.setattr(illumination, "Inlet", lambda _: self.light_inlet)
        for name, fake in {"Child": child, "Inlet": Nobody, "Broadcast": Nobody}.items():
            monkeypatch.setattr(supervisor, name, fake)
        monkeypatch.setattr(supervisor, "FROZEN_S", 1e6)
        setup = Setup(
            card=CardSettings(model="spc-150"),
            laser=LaserSettings(port=None if laser == "none" else self.laser.port, warm_up_s=1e9),
            shutter=ShutterSettings(port=None if shutter == "none" else self.shutter.port),
        )
        self.run = supervisor.Supervisor(RunPlan(setup=setup, out=folder / "run.h5"), None)
        self.run.launch()

    def __getitem__(self, role):
        return self.run.children[role]

    def go_on(self, until=lambda: False):
        while self.run.busy and not until():
            self.run.step()

    def kill_command(self):
        self.is_attended = False
        self.run.abandon()
        self["illumination"].thread.join()

    def finish_behind_a_frozen_command(self):
        self.is_attended = False
        self.light_inlet.mail.put("end")
        self["illumination"].thread.join()

    def freeze(self, role):
        frozen = self[role]
        while frozen.running:  # Its last news may still be on the way, and resets the count.
            frozen.silent_s = 2e6
            self.run.step()

    def stop_a_card_that_hangs(self):
        self["acquisition"].order = self["acquisition"].dismiss = lambda *_, **__: None
        self.run.news.put((None, "stop", {}))
        self.go_on(until=lambda: not self["illumination"].alive)
        self["acquisition"].kill()

    def fill_the_disk(self):
        self.run.plan = replace(
            self.run.plan,
            setup=replace(self.run.plan.setup, measurement=Measurement(min_free_mb=1e15)),
        )
        self.run._disk_due_s = 0


def finish(lab):
    lab["acquisition"].say("recorded", status={})
    lab["acquisition"].end(0)


ENDINGS = {
    "its time is up": finish,
    "its time is up while the command is frozen": Lab.finish_behind_a_frozen_command,
    "it is stopped": lambda lab: lab.run.news.put((None, "stop", {})),
    "it is stopped, and the card hangs": Lab.stop_a_card_that_hangs,
    "the evidence settles it": lambda lab: lab["online"].say("settled"),
    "the card fails": lambda lab: lab["acquisition"].say("failed", message="No card."),
    "the disk fails": lambda lab: lab["archiving"].say("failed", message="No disk."),
    "the disk is nearly full": Lab.fill_the_disk,
    "acquisition is killed": lambda lab: lab["acquisition"].kill(),
    "acquisition freezes": lambda lab: lab.freeze("acquisition"),
    "the archive is killed": lambda lab: lab["archiving"].kill(),
    "the light's process is killed": lambda lab: lab["illumination"].kill(),
    "the light's process freezes": lambda lab: lab.freeze("illumination"),
    "the command is killed": Lab.kill_command,
    "its console is closed": lambda lab: lab.pc.console_event(CTRL_CLOSE),
    "a console hears of a shutdown": lambda lab: lab.pc.console_event(CTRL_SHUTDOWN),
    "the user logs off": lambda lab: lab.pc.log_off(),
    "the PC is put to sleep": lambda lab: lab.pc.sleep(),
}

ON, OFF, OPEN, SHUT = True, False, True, False
# How each is at first, and what befalls it once the run is under way. Then how they must be
# left, and what the user must be told.
STATES = [
    ("off", "none", OFF, SHUT, None),
    ("on", "none", ON, SHUT, None),
    ("off, then unplugged", "none", ON, SHUT, "may still be ON"),
    ("off, then silent", "none", ON, SHUT, "may still be ON"),
    ("none", "sound", OFF, SHUT, None),
    ("off", "sound", ON, SHUT, None),
    ("on", "sound", ON, SHUT, None),
    ("on", "open at first", ON, SHUT, None),
    ("on, then unplugged", "sound", ON, SHUT, None),
    ("on, then silent", "sound", ON, SHUT, None),
    *(
        row
        for shutter in ("stuck", "unplugged", "silent", "stuck open at first")
        for row in (
            ("off", shutter, OFF, OPEN, "the laser was switched off"),
            ("on", shutter, OFF, OPEN, "the laser was switched off"),
            ("none", shutter, OFF, OPEN, "block the beam"),
        )
    ),
    ("on, then unplugged", "stuck", ON, OPEN, "block the beam"),
    ("on, then silent", "silent", ON, OPEN, "block the beam"),
]


@pytest.fixture
def lab_with(monkeypatch, tmp_path):
    with FakeWindows(monkeypatch) as pc:
        yield lambda laser, shutter: Lab(monkeypatch, tmp_path, pc, laser, shutter)


def record(lab):
    lab["acquisition"].say("opened", info=INFO)
    lab.go_on(until=lambda: lab.run.status.values["state"] == "recording")


def break_down(device, fault):
    if fault == "unplugged":
        device.unplug()
    elif fault in ("stuck", "silent"):
        setattr(device, fault, True)


# A run with a shutter that is stuck open at first ends by itself, before any ending can come.
CASES = [
    pytest.param(ending, *row, id=f"{ending}-laser {row[0]}-shutter {row[1]}")
    for ending, row in [
        *product(ENDINGS, (row for row in STATES if row[1] != "stuck open at first")),
        *product(["it cannot start"], (row for row in STATES if row[1] == "stuck open at first")),
    ]
]


@pytest.mark.parametrize(("ending", "laser", "shutter", "left_on", "left_open", "words"), CASES)
def test_how_a_run_leaves_the_light(lab_with, ending, laser, shutter, left_on, left_open, words):
    record(lab := lab_with(laser, shutter))
    if ending in ENDINGS:
        assert (lab.laser.on, lab.shutter.is_open) == (laser != "none", shutter != "none")
        break_down(lab.laser, laser.partition("then ")[2])
        break_down(lab.shutter, shutter)
        ENDINGS[ending](lab)
    if lab.is_attended:
        lab.go_on()
        error = lab.run.error or ""
        assert words in error if words else "may still" not in error
    assert (lab.laser.on, lab.shutter.is_open) == (left_on, left_open)


@pytest.mark.parametrize("shutter", ["none", "sound"])
@pytest.mark.parametrize("ending", [name for name in ENDINGS if "time is up" not in name])
def test_how_a_warm_up_that_is_cut_short_leaves_the_light(lab_with, ending, shutter):
    lab = lab_with("off", shutter)
    lab.laser.warm_up_s = 1e9
    lab["acquisition"].say("opened", info=INFO)
    lab.go_on(until=lab.run.status.notices)
    assert lab.laser.on
    ENDINGS[ending](lab)
    if lab.is_attended:
        lab.go_on()
    assert (lab.laser.on, lab.shutter.history) == (shutter == "sound", [])


def test_a_card_that_does_not_open_starts_no_laser_and_still_finds_the_shutter_closed(lab_with):
    lab = lab_with("off", "open at first")
    ENDINGS["the card fails"](lab)
    lab.go_on()
    assert ("@cob1" in lab.laser.commands, lab.shutter.is_open) == (False, False)


def test_the_user_is_told_if_the_successor_is_killed_too(lab_with):
    record(lab := lab_with("off", "sound"))
    lab.doom_successor = True
    lab["illumination"].kill()
    lab.go_on()
    assert lab.shutter.is_open
    assert "The light process died" in lab.run.error
    assert "The light may still be ON" in lab.run.error
