"""A Cobolt Jive and a Thorlabs SC10 at the far end of a socket, a pseudo-terminal or a `Bench`."""

import contextlib
import math
import os
import select
import socket
import threading
import time

import serial
from substep.drivers import cobolt, sc10, serial_link


class Emulator:
    """Serves `port` from a thread, one client at a time. On a `Bench` it needs no thread.

    `mishaps` maps a command to what befalls its next uses, in turn: "missing" (it acts, but no
    reply comes), "ignored", "garbled", "late", or a str to send as the value. A late reply, and
    those behind it, trickle in once `late_by` more commands have come.
    """

    silent = False  # It hears nothing and says nothing, as without power.

    def __init__(self, *, pty=False, bench=None, **state):
        assert all(hasattr(self, name) for name in state), state
        vars(self).update(state)
        self.commands, self.mishaps, self.late_by = [], {}, 1
        self._silent_until = 0
        self._running = True
        if bench:
            self.port = bench.plug_in(self)
        elif pty:
            import tty

            self._ends = os.openpty()
            tty.setraw(self._ends[1])
            self.port = os.ttyname(self._ends[1])
        else:
            self._listener = socket.create_server(("127.0.0.1", 0))
            self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self._thread = threading.Thread(target=self._pty if pty else self._sockets, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.unplug()

    def unplug(self):
        self._running = False
        if self._thread.ident:
            self._thread.join()

    def _readable(self, source):
        while self._running:
            if select.select([source], [], [], 0.02)[0]:
                return True
        return False

    def _pty(self):
        end = self._ends[0]
        self._serve(end, lambda: os.read(end, 256), lambda data: os.write(end, data))
        for end in self._ends:
            os.close(end)

    def _sockets(self):
        with self._listener:
            while self._readable(self._listener):
                with self._listener.accept()[0] as client, contextlib.suppress(OSError):
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._serve(client, lambda client=client: client.recv(256), client.sendall)

    def _serve(self, source, receive, send):
        pending, replies = b"", []
        while self._readable(source) and (data := receive()):
            *commands, pending = (pending + data).split(b"\r")
            for command in commands:
                replies.append(self._reply(command.decode("latin-1")))
                while replies and len(self.commands) >= self._silent_until:
                    send(replies.pop(0))
                    time.sleep(0.01 * bool(replies))

    def _reply(self, command):
        self.commands.append(command)
        mishap = self.mishaps[command].pop(0) if self.mishaps.get(command) else None
        if mishap == "ignored" or self.silent:
            return b""
        value = self.answer(command)
        if mishap == "missing":
            return b""
        if mishap == "late":
            self._silent_until = len(self.commands) + self.late_by
        elif mishap is not None:
            value = "\xfe#\x00" if mishap == "garbled" else mishap
        return self.frame(command, value).encode("latin-1")


class CoboltEmulator(Emulator):
    on = False
    interlock_open = False
    key_on = True
    fault = 0
    set_point_w = 0.025
    constant_power = True
    free_running_w = 0.3  # What it emits in constant-current mode.
    autostart = True
    warm_up_s = 0.0
    model = "0561-05-01-0500-500"
    unknown = ()  # Commands that this unit rejects.
    echoes = False
    held_in = None  # An operating state in which it stays, without light, once it is started.
    started = False
    started_s = -math.inf

    def frame(self, command, value):
        return f"{command}\r\n{value}\r\n" if self.echoes else f"{value}\r\n"

    def answer(self, command):
        if self.interlock_open:
            self.on, self.fault = False, 3
        warming = self.on and time.monotonic() < self.started_s + self.warm_up_s
        held = self.started and self.held_in is not None
        ready = self.on and not warming and not held
        power_w = self.set_point_w if self.constant_power else self.free_running_w
        values = {
            "?": "OK",
            "sn?": "7863",
            "glm?": self.model,
            "l?": int(self.on and not held),
            "@cobas?": int(self.autostart),
            "@cobasks?": int(self.key_on),
            "ilk?": int(self.interlock_open),
            "f?": self.fault,
            "p?": f"{self.set_point_w:.4f}",
            "pa?": f"{power_w * ready:.4f}",
            "gam?": int(self.constant_power),
            "leds?": 1 | self.on << 1 | ready << 2 | bool(self.fault) << 3,
            "gom?": self.held_in if held else 5 if self.fault else 3 if warming else 4 * ready,
        }
        if command in self.unknown:
            return "Syntax error: illegal command"
        if command in values:
            return str(values[command])
        if command.startswith("p "):
            if not 0 <= float(command[2:]) <= 0.6:
                return "Syntax error: Value is out of range."
            if not warming:
                self.set_point_w = float(command[2:])
        elif command == "@cob1":
            self.on = self.key_on and not self.fault
            self.started, self.started_s = True, time.monotonic()
        elif command in ("l0", "@cob0"):
            self.on = self.started = False
        elif command in ("cp", "ecp"):
            self.constant_power = True
        else:
            return "Syntax error: illegal command"
        return "OK"


class Sc10Emulator(Emulator):
    """`history` lists each movement of the blade: True for opening."""

    enabled = False
    mode = 1
    interlock_tripped = False
    stuck = False
    lag_s = 0.02
    _toggled_s = 0.0

    def __init__(self, **state):
        super().__init__(**state)
        self.is_open, self.history = self.enabled, []

    def frame(self, command, value):
        return f"{command}\r{value}\r> " if value else f"{command}\r> "

    def answer(self, command):
        lagging = time.monotonic() < self._toggled_s + self.lag_s
        values = {
            "id?": "THORLABS SC10 VERSION 1.07",
            "ens?": int(self.enabled),
            "closed?": int(self.is_open == lagging),
            "interlock?": int(self.interlock_tripped),
            "mode?": self.mode,
        }
        if command in values:
            return str(values[command])
        if command == "ens":
            self.enabled = not self.enabled
        elif command.startswith("mode="):
            self.mode = int(command[5:])
        else:
            return "Command error CMD_NOT_DEFINED"
        is_open = self.enabled and self.mode == 1 and not self.interlock_tripped
        if is_open != self.is_open and not self.stuck:
            self.is_open, self._toggled_s = is_open, time.monotonic()
            self.history.append(is_open)
        return ""


class Bench:
    """Joins the drivers to emulators in memory, where a time-out costs no time and never misfires.

    Each thread of a driver has a made-up clock, which only its own waiting advances.
    """

    def __init__(self, monkeypatch):
        self.severed = False
        """While this is set nothing gets through, as from a process that was killed."""
        self._emulators, self._held, self._clock = {}, set(), threading.local()
        monkeypatch.setattr(serial, "serial_for_url", self._connect)
        monkeypatch.setattr(serial_link.list_ports, "comports", list)
        for driver in (cobolt, sc10, serial_link):
            monkeypatch.setattr(driver, "time", self)

    def monotonic(self):
        return getattr(self._clock, "now_s", 0.0)

    def sleep(self, seconds):
        self._clock.now_s = self.monotonic() + seconds

    def plug_in(self, emulator):
        self._emulators[port := f"COM{len(self._emulators) + 3}"] = emulator
        return port

    def _connect(self, port, _baud, timeout, **_):
        if port in self._held:
            raise serial.SerialException("Access is denied.")
        wire = _Wire(self, self._emulators[port], timeout)
        wire.require_contact()
        self._held.add(port)
        return wire


class _Wire:
    """As much of pyserial's port as the drivers use."""

    def __init__(self, bench, emulator, timeout_s):
        self._bench, self._emulator, self._timeout_s, self._unread = bench, emulator, timeout_s, b""

    def require_contact(self):
        if self._bench.severed or not self._emulator._running:
            raise serial.SerialException("no such device")

    @property
    def in_waiting(self):
        return len(self._unread)

    def write(self, data):
        self.require_contact()
        self._unread += self._emulator._reply(data.decode().removesuffix("\r"))

    def read(self, size):
        data, self._unread = self._unread[:size], self._unread[size:]
        return data

    def read_until(self, end, _size):
        data, found, self._unread = self._unread.partition(end)
        self._bench.sleep(0 if found else self._timeout_s)
        return data + found

    def close(self):
        self._bench._held.discard(self._emulator.port)
