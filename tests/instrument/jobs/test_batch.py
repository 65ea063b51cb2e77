import csv
import json
import os
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import pytest
from archives import run, run_json
from dying_tasks import die_in_the_first_file, square_or_die
from live_runs import wait_until
from substep.analysis import Calibration
from substep.analysis.errors import InputError
from substep.instrument import analyze_files, load_setup
from substep.instrument.files.data_set import DataSet
from substep.instrument.jobs.batch import run_batch
from substep.instrument.setup import Setup
from substep.instrument.setup.analysis_settings import AnalysisSettings
from substep.instrument.workers import WorkerDiedError, task_map

ONE_STATE = Setup(analysis=AnalysisSettings(states=1))


def batch(files, folder, *more):
    result = run("batch", *files, "--out", folder, "--states", 3, "--json", *more)
    with (folder / "summary.csv").open(encoding="utf-8-sig") as file:
        return result.exit_code, json.loads(result.stdout), list(csv.DictReader(file))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    for seed in range(4):
        run("simulate", "--seconds", 5, "--seed", seed, "--out", folder / f"run {seed}.h5")
    return sorted(folder.glob("*.h5"))


def assert_equal_to_serial(files, folder):
    stored = [json.loads(path.read_text()) for path in (folder / "results").glob("*.json")]
    analyses = {Path(record["file"]): record.get("analysis") for record in stored}
    setup = Setup(analysis=AnalysisSettings(states=3))
    for file in files:
        assert analyses[file.resolve()] == analyze_files(file, setup).summary()


def test_a_bad_file_is_reported_and_a_second_run_skips_what_is_done(files, tmp_path):
    bad, out = tmp_path / "bad.h5", tmp_path / "out"
    bad.write_bytes(bytes(range(256)))
    code, outcome, rows = batch([files[0], bad, files[1]], out)
    assert (code, outcome["done"], outcome["failed"], outcome["skipped"]) == (1, 2, 1, 0)
    assert [bool(row["error"]) for row in rows] == [False, True, False]
    assert float(rows[2]["level_3_uncorrected"]) == pytest.approx(0.7, abs=0.04)
    assert_equal_to_serial(files[:2], out)

    stamps = {path: path.stat().st_mtime_ns for path in (out / "results").glob("run*")}
    code, outcome, _ = batch(files[:2], out)
    assert (code, outcome["done"], outcome["skipped"]) == (0, 2, 2)
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}
    refused = run("batch", *files[:2], "--out", out, "--states", 2)
    assert refused.exit_code == 1
    assert "other settings" in refused.output


def test_only_its_own_table_is_replaced_unasked(tmp_path):
    (tmp_path / "results").mkdir()
    (trace := tmp_path / "a.csv").write_text("0,5,4\n0.01,3,6\n")
    summary = tmp_path / "summary.csv"

    def again(*paths, force=False):
        return run_batch(DataSet(paths), ONE_STATE, tmp_path, force=force)

    summary.write_text("my own")
    with pytest.raises(InputError, match="not as a batch left it"):
        again(trace)
    with pytest.raises(InputError, match="never replaced"):
        again(trace, summary, force=True)
    assert summary.read_text() == "my own"
    again(trace, force=True)
    assert again(trace, summary).errors == {}  # As *.csv gives the second time.
    summary.write_text(summary.read_text().replace(",error", ",error,remark"))
    with pytest.raises(InputError, match="not as a batch left it"):
        again(trace)


def test_force_gives_a_folder_new_settings_and_the_table_their_results(tmp_path):
    traces = [tmp_path / name for name in ("a.txt", "b.txt")]
    for trace in traces:
        trace.write_text("0 5 5\n0.01 6 6\n")
    calibrated = replace(ONE_STATE, calibration=Calibration(forster_radius_nm=5.4))
    run_batch(DataSet(traces), ONE_STATE, tmp_path)
    run_batch(DataSet(traces[:1]), calibrated, tmp_path, force=True)
    assert run_batch(DataSet(traces[:1]), calibrated, tmp_path).skipped == 1
    with pytest.raises(InputError, match="other settings"):
        run_batch(DataSet(traces), calibrated, tmp_path)
    (row,) = csv.DictReader((tmp_path / "summary.csv").read_text("utf-8-sig").splitlines())
    assert float(row["distance_1_nm"]) == pytest.approx(5.4, rel=1e-3)
    assert "taken as seconds" in row["warnings"]


def test_a_killed_local_worker_loses_nothing(tmp_path):
    # More than a pipe holds, as the bursts of a bootstrap are.
    task = partial(square_or_die, tmp_path / "died", bytes(1 << 20))
    with task_map() as map_tasks:
        assert list(map_tasks(task, range(12))) == [n * n for n in range(12)]
    assert (tmp_path / "died").exists()


def test_a_task_that_kills_its_worker_is_named_as_such():
    with task_map() as map_tasks, pytest.raises(WorkerDiedError, match="lack of memory"):
        list(map_tasks(os._exit, [1]))


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers, on the loopback address."""
    distributed = pytest.importorskip("distributed")
    contact = tmp_path / "scheduler.json"

    folders = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, folders))}

    def start(*arguments):
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *common, "--scheduler-file", contact]
        return subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL)

    processes = [start("scheduler", "--port", "0")]
    processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        with distributed.Client(scheduler_file=str(contact), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_equals_serial_work_though_a_worker_is_killed(files, tmp_path, cluster):
    client, workers = cluster
    scheduler = ["--scheduler", client.scheduler.address]

    client.run(die_in_the_first_file, tmp_path / "died")
    code, outcome, _ = batch(files, tmp_path / "out", *scheduler)
    assert wait_until(lambda: sum(worker.poll() is not None for worker in workers)) == 1
    assert (code, outcome["done"]) == (0, len(files))
    assert_equal_to_serial(files, tmp_path / "out")

    for command in (
        ["analyze", files[0], "--states", 3, "--bootstrap", 40],
        ["rotor", files[0], "--positions", "8,9"],
        ["plan", "--repeats", 1, "--max-seconds", 1],
    ):
        there, here = (run(*command, "--json", *where).stdout for where in (scheduler, []))
        assert json.loads(there) == json.loads(here)


def test_what_is_odd_about_a_file_stands_beside_its_numbers(tmp_path):
    path = tmp_path / "alex.h5"
    run_json("simulate", "--seconds", 2, "--out", path)
    with h5py.File(path, "r+") as h5:
        h5["photon_data/measurement_specs/alex_period"] = 4000
    outcome = run_batch(DataSet([path]), load_setup(), tmp_path / "out")
    assert "does not say when each shone" in outcome.summary.read_text("utf-8-sig")
