import io
import json
import os
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner
from substep.analysis.errors import InputError
from substep.instrument import cli
from substep.instrument.commands import _common as common


def python(script, **environment):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def invoke(work, *arguments):
    command = click.command()(common.json_option(work))
    command.callback = cli._guarded(command.callback)
    return CliRunner().invoke(command, arguments, catch_exceptions=False)


def test_help_loads_no_heavy_library():
    done = python(
        "import sys; from substep.instrument.cli import main\n"
        "for words in [], *([name] for name in main.list_commands(None)):\n"
        "    main([*words, '--help'], standalone_mode=False)\n"
        "print({'numpy', 'numba', 'h5py', 'zmq', 'pydantic', 'PySide6'} & set(sys.modules))"
    )
    assert "measure" in done.stdout
    assert done.stdout.endswith("set()\n"), done.stderr


def test_info_on_an_archive_does_not_wait_for_numba():
    archive = next((Path(__file__).parents[2] / "fixtures").glob("*.h5"))
    done = python(
        "import sys; from substep.instrument.cli import main\n"
        f"main(['info', {str(archive)!r}], standalone_mode=False); print('numba' in sys.modules)"
    )
    assert done.stdout.endswith("False\n"), done.stderr


def test_json_is_strict_and_alone_on_stdout():
    def work(as_json):
        print("chatter")
        common.print_json({"values": np.array([1, np.nan, np.inf]), "file": Path("é")})

    result = invoke(work, "--json")
    assert json.loads(result.stdout) == {"values": [1, None, None], "file": "é"}
    assert "chatter" in result.stderr


@pytest.mark.parametrize("error", [InputError("x is bad."), PermissionError(13, "is bad", "x")])
def test_an_error_is_one_line(error):
    def work(as_json):
        raise error

    result = invoke(work)
    assert (result.exit_code, result.stderr.replace("x:", "x")) == (1, "Error: x is bad.\n")


def test_an_old_console_gets_plain_spellings(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp437")
    monkeypatch.setattr(sys, "stdout", console)
    cli.main(["--version"], standalone_mode=False)
    print("τ ± 2 → F₁ 中", flush=True)
    assert console.buffer.getvalue().decode("cp437").splitlines()[-1] == "τ ± 2 -> F1 ?"


def test_compiling_is_announced_only_once_and_needs_no_writable_folder(tmp_path):
    # A file where each cache folder would go makes it unwritable, even for an administrator.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "kernel.py").write_text("import numba\none = numba.njit(cache=True)(lambda: 1)")
    script = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r})\n"
        "from substep.instrument import runtime\n"
        f"runtime.__file__ = {str(tmp_path / 'runtime.py')!r}\n"
        "runtime.ensure_numba_cache()\n"
        "for _ in range(2):\n"
        "    with runtime.on_first_compile(lambda: print('compiling')):\n"
        "        import kernel; print(kernel.one()); del sys.modules['kernel']"
    )
    nowhere = str(tmp_path / "__pycache__")
    done = python(script, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR="")
    assert done.stdout.split() == ["compiling", "1", "1"], done.stderr


def test_wildcards_expand_in_counting_order_and_each_file_counts_once(tmp_path):
    folder = tmp_path / "day [1] é"
    folder.mkdir()
    files = [folder / name for name in ("run2.h5", "run10.h5")]
    for file in files:
        file.touch()
    assert common.expand_paths([folder / "run*.h5", files[0]]) == files
    with pytest.raises(InputError, match="No file matches"):
        common.expand_paths([folder / "*.spc"])


def test_only_a_lone_tilde_is_the_home_folder():
    names = ["~$trace.csv", "~/run.h5"]
    assert common.expand_paths(names) == [Path("~$trace.csv"), Path.home() / "run.h5"]
    assert common.PATH("~/tables") == Path.home() / "tables"
