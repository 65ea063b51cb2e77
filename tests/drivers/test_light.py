import gc
import os
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import pytest
from serial_emulators import Bench, CoboltEmulator, Sc10Emulator
from substep.analysis.errors import InputError
from substep.drivers import HardwareError, LaserSettings, Light, ShutterSettings
from substep.drivers.cobolt import CoboltLaser
from substep.drivers.sc10 import Sc10Shutter

PTY = os.name == "posix"
# Only a test that must sit out a time-out gets a short one.
SHORT_S, PATIENT_S = 0.4, 20.0


@pytest.fixture(autouse=True)
def no_pauses():
    """Collecting the garbage of earlier tests can halt the emulators for longer than SHORT_S."""
    gc.disable()
    yield
    gc.enable()


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def jive(stack):
    return stack.enter_context(CoboltEmulator(pty=PTY))


@pytest.fixture
def sc10(stack):
    return stack.enter_context(Sc10Emulator(pty=PTY))


def laser_of(jive, timeout_s=SHORT_S):
    return closing(CoboltLaser(LaserSettings(port=jive.port, timeout_s=timeout_s, pause_s=0)))


def light_of(jive, sc10, timeout_s=PATIENT_S, **settings):
    laser = LaserSettings(port=jive and jive.port, timeout_s=timeout_s, pause_s=0, **settings)
    return Light(laser, ShutterSettings(port=sc10 and sc10.port, timeout_s=timeout_s))


def orders(emulator):
    return [command for command in emulator.commands if not command.endswith("?")]


def run(light):
    with light:
        light.prepare()
        light.open()
        return light.status()


def test_a_run_has_light_only_while_it_lasts(jive, sc10):
    jive.warm_up_s, told = 600, []

    def warm_up(text):
        told.append(text)
        jive.warm_up_s = 0

    with light_of(jive, sc10, power_mw=12.5) as light:
        light.prepare(warm_up)
        assert not sc10.is_open
        light.open()
        assert light.status() == {"power_mw": 12.5, "laser_on": True, "shutter_open": True}
    assert (sc10.history, jive.on) == ([True, False], True)
    assert "The laser is warming up." in told


@pytest.mark.parametrize(
    "state",
    [
        {"echoes": True},
        {"unknown": ("gom?", "glm?", "@cobasks?"), "warm_up_s": 0.2},
        {"autostart": False, "warm_up_s": 0.2},
        {"constant_power": False, "unknown": ("cp",)},
    ],
)
def test_other_firmware_works_too_over_a_socket(state):
    with CoboltEmulator(**state) as jive:
        assert run(light_of(jive, None, power_mw=10))["power_mw"] == 10
        assert not jive.on  # There is no shutter to block it.


def test_a_laser_that_is_on_is_not_restarted_or_switched_off(jive):
    jive.on = True
    assert run(light_of(jive, None))["power_mw"] == 25
    assert (orders(jive), jive.on) == ([], True)


@pytest.mark.parametrize("mishap", ["late", "garbled", "missing", "ignored", "1", "", "OK"])
def test_a_bad_reply_never_becomes_a_wrong_value(jive, mishap):
    jive.on, jive.constant_power, jive.free_running_w = True, False, 0.033
    with laser_of(jive) as laser:
        jive.mishaps["pa?"] = [mishap]
        assert (laser.power_mw(), laser.set_point_mw(), laser.power_mw()) == (33, 25, 33)


def test_a_reply_that_comes_after_giving_up_is_not_taken_for_the_next(jive):
    jive.on, jive.late_by = True, 3
    with laser_of(jive) as laser:
        jive.mishaps["l?"] = ["late"]
        with pytest.raises(HardwareError, match="does not answer"):
            laser.is_on()
        laser.require_safe()  # The late 1 would read as an open interlock.
        assert (laser.set_point_mw(), laser.is_on()) == (25, True)
    assert jive.commands.count("ilk?") == 1  # Nor was a late reply to a probe.


def test_retries_are_bounded(jive):
    with laser_of(jive, PATIENT_S) as laser:
        jive.mishaps["pa?"] = ["1"] * 50
        with pytest.raises(HardwareError, match=r"answers '1' to 'pa\?'"):
            laser.power_mw()
    assert jive.commands.count("pa?") == 3


def test_the_start_is_not_repeated_when_its_reply_is_lost(jive):
    jive.mishaps["@cob1"] = ["missing"]
    assert run(light_of(jive, None, SHORT_S))["laser_on"]
    assert jive.commands.count("@cob1") == 1


@pytest.mark.parametrize("command", ["ens", "ens?", "closed?", "id?"])
@pytest.mark.parametrize("mishap", ["late", "garbled", "missing", "ignored"])
def test_the_shutter_moves_once_each_way_whatever_befalls_a_reply(sc10, command, mishap):
    with closing(Sc10Shutter(ShutterSettings(port=sc10.port, timeout_s=SHORT_S))) as shutter:
        sc10.mishaps = {"mode?": ["garbled"] * (command == "id?"), command: [mishap]}
        shutter.open()
        assert sc10.history == [True]
        shutter.shut()
    assert sc10.history == [True, False]


def test_a_slow_answer_from_before_the_blade_moved_is_no_fault(sc10):
    def slow_and_outdated():
        del shutter.is_open
        time.sleep(SHORT_S)
        return False

    with closing(Sc10Shutter(ShutterSettings(port=sc10.port, timeout_s=SHORT_S))) as shutter:
        shutter.is_open = slow_and_outdated
        shutter.open()
        assert shutter.is_open()


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"interlock_open": True}, "interlock of the laser .* is open. Close"),
        ({"fault": 3}, "fault 3"),
        ({"key_on": False}, "key"),
        ({"set_point_w": 0.2}, "set to 200 mW, above the setup's limit of 50 mW"),
        ({"on": True, "constant_power": False}, "emits 300 mW"),
        ({"model": "0561-06-01-0100-100"}, "other commands"),
    ],
)
def test_an_unsafe_laser_gets_no_order_and_no_open_shutter(jive, sc10, state, message):
    vars(jive).update(state)
    with pytest.raises(HardwareError, match=message):
        run(light_of(jive, sc10))
    assert (orders(jive), sc10.history) == ([], [])


def test_a_tripped_shutter_interlock_is_respected(jive, sc10):
    sc10.interlock_tripped = True
    with pytest.raises(HardwareError, match="interlock of the shutter"):
        run(light_of(jive, sc10))
    assert orders(jive) + orders(sc10) == []


def test_a_warm_up_that_takes_too_long(jive):
    jive.warm_up_s = 60
    with pytest.raises(HardwareError, match="still warming up"):
        run(light_of(jive, None, warm_up_s=0.1))
    assert not jive.on


@pytest.mark.parametrize(
    ("state", "name"), [(7, "waiting for its remote signal"), (8, "in standby"), (0, "off")]
)
def test_a_state_that_does_not_pass_by_itself_is_named_at_once(monkeypatch, state, name):
    bench, told = Bench(monkeypatch), []
    jive = CoboltEmulator(bench=bench, held_in=state)
    with light_of(jive, None) as light, pytest.raises(HardwareError, match=f"it is still {name}"):
        light.prepare(told.append)
    assert set(told) == {f"The laser is {name}."}
    assert bench.monotonic() < 10
    assert not jive.on


@pytest.mark.parametrize("state", [7, 8])
def test_a_laser_may_pass_through_those_states(monkeypatch, state):
    jive = CoboltEmulator(bench=Bench(monkeypatch), held_in=state)
    with light_of(jive, None) as light:
        light.prepare(lambda _: setattr(jive, "held_in", None))
        assert light.status()["power_mw"] == 25


@pytest.mark.parametrize("started", [False, True])
@pytest.mark.parametrize("state", [9, 12, "AutostartLaserOn"])
def test_an_unknown_state_is_named_at_once(monkeypatch, state, started):
    bench = Bench(monkeypatch)
    jive = CoboltEmulator(bench=bench, held_in=state, started=started)
    with pytest.raises(HardwareError, match=f"state {state}, which Substep does not know"):
        run(light_of(jive, None))
    assert bench.monotonic() == 0
    assert orders(jive) == ["@cob1"] * (not started) + ["l0"]


def test_the_power_limit_holds(jive, sc10):
    with pytest.raises(InputError, match="limit"):
        LaserSettings(power_mw=51)
    jive.set_point_w = 0.2
    with light_of(jive, sc10, power_mw=20.06, max_power_mw=20.06) as light:
        light.prepare()
        light.open()
        assert orders(jive)[:2] == ["p 0.0200", "@cob1"]
        for power_mw in (20.1, -1, float("nan")):
            with pytest.raises(InputError, match="limit"):
                light.set_power(power_mw)
        jive.set_point_w = 0.1  # Somebody else turns it up.
        with pytest.raises(HardwareError, match="emits 100 mW"):
            light.status()
        assert not sc10.is_open


def test_a_shutter_left_open_or_in_another_mode_is_closed_on_entry(sc10):
    sc10.enabled, sc10.is_open, sc10.mode = True, True, 5
    with light_of(None, sc10):
        assert (sc10.history, sc10.mode) == ([False], 1)


@pytest.mark.parametrize("fault", ["stuck", "unplugged"])
def test_if_the_shutter_cannot_close_the_laser_goes_off(jive, sc10, fault):
    light = light_of(jive, sc10, SHORT_S).__enter__()
    light.prepare()
    light.open()
    sc10.unplug() if fault == "unplugged" else setattr(sc10, "stuck", True)
    with pytest.raises(HardwareError, match="the laser was switched off"):
        light.close()
    assert not jive.on
    light.close()


@pytest.mark.parametrize("fault", ["stuck", "silent", "unplugged"])
def test_a_shutter_that_cannot_be_closed_on_connecting_ends_the_laser(monkeypatch, fault):
    bench = Bench(monkeypatch)
    jive, sc10 = CoboltEmulator(bench=bench, on=True), Sc10Emulator(bench=bench, enabled=True)
    sc10.unplug() if fault == "unplugged" else setattr(sc10, fault, True)
    with pytest.raises(HardwareError, match="the laser was switched off"):
        run(light_of(jive, sc10))
    assert not jive.on


def test_the_shutter_closes_when_the_laser_is_unplugged(jive, sc10):
    with light_of(jive, sc10) as light:
        light.open()
        jive.unplug()
        with pytest.raises(HardwareError, match="is lost"):
            light.status()
    assert sc10.history == [True, False]


@pytest.mark.skipif(not PTY, reason="a socket cannot be locked")
def test_a_port_in_use(sc10):
    with light_of(None, sc10), pytest.raises(HardwareError, match="is in use"):
        run(light_of(None, sc10))


def test_a_script_that_dies_without_closing_leaves_the_shutter_closed(sc10):
    script = (
        "from substep.drivers import LaserSettings, Light, ShutterSettings\n"
        f"Light(LaserSettings(), ShutterSettings(port={sc10.port!r})).__enter__().open()\n"
        "raise KeyboardInterrupt"
    )
    subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert sc10.history == [True, False]
