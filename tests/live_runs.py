"""Helpers for tests of live runs."""

import json
import subprocess
import sys
import time

import psutil
from click.testing import CliRunner
from substep.instrument.cli import main

# A first run compiles every kernel, on a machine that other tests keep busy.
PATIENCE_S = 200


def substep(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def substep_json(*arguments):
    result = substep(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def launch(*arguments, **options):
    """Start the command as a process of its own."""
    command = [sys.executable, "-m", "substep.instrument", *map(str, arguments)]
    return psutil.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def address_of(process):
    """Read the stderr of a `measure` up to where it says that it is recording."""
    lines = []
    for line in process.stderr:
        if "tcp://" in line:
            return line.split()[-1]
        lines.append(line)
    raise AssertionError("".join(lines))


def stages_of(process):
    """On Windows each Python of an environment is the child of a launcher, and comes after it."""
    children = process.children(recursive=sys.platform == "win32")
    commands = ((child, child.cmdline()) for child in children)
    return {words[-1]: child for child, words in commands if "substep.instrument.stages" in words}


def wait_until(condition, patience_s=PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def wait_for_status(run, condition):
    """Fails at once if the run ends first."""
    wait_until(lambda: condition(run.status) or run.wait(0))
    assert condition(run.status), run.status


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
