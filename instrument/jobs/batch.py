"""Many files, each analysed on its own, and one table of them all."""

import hashlib
import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ...analysis.errors import InputError, SubstepError
from ...analysis.tasks import MapTasks
from ...drivers.spc_file import distinct_measurements
from ..files.data_set import DataSet
from ..files.readers.formats import spc_corrections
from ..files.readers.inputs import data_files
from ..files.spreadsheet import Columns, write_csv
from ..paths import same_file
from ..plain import plain
from ..setup import Setup
from ..workers import WorkerDiedError
from .analyze import run_analysis

Record = dict[str, Any]
"""One file's `file`, `stamp`, `settings`, and either its `analysis` and `notes`, or its `error`."""

_OWN_HEADINGS = re.compile(r"file(,simulated,[a-z0-9_,]+)?,warnings,error")
# A state's JSON key, and what stands before and after its number in a heading.
_STATE_COLUMNS = (
    ("level", "level", "_uncorrected"),
    ("dwell_ms", "dwell", "_ms"),
    ("spread_r0", "spread", "_r0"),
    ("efficiency", "corrected_e", ""),
    ("distance_nm", "distance", "_nm"),
)
_SHARES = ("donor_only_share", "acceptor_only_share", "idle_share")


@dataclass(frozen=True, slots=True, kw_only=True)
class BatchOutcome:
    done: int
    """Files that have a result now, the skipped ones included."""
    skipped: int
    failed: int
    errors: dict[str, str]
    summary: Path


def run_batch(
    data: DataSet,
    setup: Setup,
    folder: Path,
    *,
    force: bool = False,
    map_tasks: MapTasks = map,
    on_record: Callable[[Record, float], None] = lambda record, share_done: None,
) -> BatchOutcome:
    """Keep each result in `folder`/results as soon as it is in, and skip those already there."""
    setup = setup.for_analysis()
    results, summary = folder / "results", folder / "summary.csv"
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give the name of a folder.")
    others = [path for path in data.paths if not same_file(path, summary)]
    if summary.exists() and not _is_own_table(summary):
        if len(others) < len(data.paths):
            raise InputError(f"{summary} holds data, and is never replaced. Choose another folder.")
        if not force:
            raise InputError(
                f"{summary} exists, and is not as a batch left it. Rename it, or choose another "
                "folder. --force replaces it, and analyses every file anew."
            )
    others = data_files(others, data.format, notes=[])
    if not (paths := [path.resolve() for path in distinct_measurements(others)]):
        raise InputError(f"{summary} is the table of an earlier batch. Name the data files.")
    sections = ("detectors", "bursts", "analysis", "calibration")
    settings = plain({name: getattr(setup, name) for name in sections} | {"reading": data})
    del settings["reading"]["paths"]
    settings["card"] = spc_corrections(setup.card)
    records = {record["file"]: record for record in _stored(results)}
    outdated = [name for name, record in records.items() if _differ(record["settings"], settings)]
    # Once --force has changed a folder's settings, the results that it passed over do not count.
    in_the_way = (
        set(outdated) if len(outdated) == len(records) else {*outdated} & {*map(str, paths)}
    )
    if not force and any("analysis" in records[name] for name in in_the_way):
        raise InputError(
            f"{folder} holds results made with other settings. Choose another folder, or add "
            "--force to replace them."
        )
    records = {name: record for name, record in records.items() if name not in outdated}
    results.mkdir(parents=True, exist_ok=True)

    def is_done(path: Path) -> bool:
        record = records.get(str(path), {})
        return not force and "analysis" in record and record["stamp"] == _stamp(path)

    todo = [path for path in paths if not is_done(path)]
    finished = 0

    def keep(outcome: Record) -> None:
        nonlocal finished
        path = todo[finished]
        finished += 1
        records[str(path)] = record = {"file": str(path), "settings": settings, **outcome}
        _store(results, path, record)
        on_record(record, finished / len(todo))

    while finished < len(todo):
        try:
            for outcome in map_tasks(
                partial(_analyze, replace(data, paths=()), setup), todo[finished:]
            ):
                keep(outcome)
        except WorkerDiedError as error:
            keep({"stamp": None, "error": str(error)})

    given = [records.pop(str(path)) for path in paths]
    write_csv(summary, _table([*given, *records.values()]))
    errors = {record["file"]: record["error"] for record in given if "error" in record}
    return BatchOutcome(
        done=len(paths) - len(errors),
        skipped=len(paths) - len(todo),
        failed=len(errors),
        errors=errors,
        summary=summary,
    )


def _analyze(data: DataSet, setup: Setup, path: Path) -> Record:
    stamp = _stamp(path)
    try:
        analysis = run_analysis(replace(data, paths=[path]), setup)
        # A worker's stderr is not read, and a note can say that all levels are wrong.
        return {
            "stamp": stamp,
            "analysis": analysis.summary(),
            "notes": [*analysis.origins[0].notes],
        }
    except (SubstepError, OSError) as error:
        return {"stamp": stamp, "error": str(error)}
    except Exception as error:  # Not even a fault of ours may stop the other files.
        return {"stamp": stamp, "error": f"Substep failed on this file: {error!r}"}


def _is_own_table(path: Path) -> bool:
    """Not so another program's table, or ours with a column of the user's."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return _OWN_HEADINGS.fullmatch(file.readline(1 << 16).rstrip()) is not None


def _stamp(path: Path) -> list[int] | None:
    """Changes when the file does. Whole seconds, since network drives round the rest."""
    return [path.stat().st_size, int(path.stat().st_mtime)] if path.is_file() else None


def _differ(stored: Any, now: Any) -> bool:
    """Keys that a later release has added do not make a stored result outdated."""
    if isinstance(stored, dict) and isinstance(now, dict):
        return any(_differ(value, now.get(key)) for key, value in stored.items())
    return bool(stored != now)


def _stored(results: Path) -> list[Record]:
    records = []
    for path in sorted(results.glob("*.json")):
        try:
            record = json.loads(path.read_bytes())
        except ValueError:
            continue
        if isinstance(record, dict) and {"file", "stamp", "settings"} <= record.keys():
            records.append(record)
    return records


def _store(results: Path, source: Path, record: Record) -> None:
    # Files in different folders often share a name.
    tag = hashlib.sha256(str(source).encode("utf-8", "replace")).hexdigest()[:8]
    draft = results / f"{source.stem}-{tag}.part"
    draft.write_text(json.dumps(record, indent=1), "ascii")
    draft.replace(draft.with_suffix(".json"))


def _table(records: Sequence[Record]) -> Columns:
    rows = [_row(record) for record in records]
    names = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    headings = [*names, "warnings", "error"]
    for row, record in zip(rows, records, strict=True):
        doubts = record.get("notes", []) + record.get("analysis", {}).get("warnings", [])
        row["warnings"] = " ".join(doubts)
        row["error"] = record.get("error")
    return {heading: [row.get(heading) for row in rows] for heading in headings}


def _row(record: Record) -> dict[str, Any]:
    row = {"file": record["file"]}
    if analysis := record.get("analysis"):
        row |= {key: analysis[key] for key in ("simulated", "bursts", "log_likelihood", "bic")}
        for channel in ("donor", "acceptor"):
            row[f"background_{channel}_hz"] = analysis["background_hz"][channel]
        # Results stored by the first release lack these.
        row |= {key: analysis.get(key) for key in ("model", "dynamics", "sentence", "confidence")}
        if sample := analysis.get("sample"):
            row |= {key: sample[key] for key in _SHARES}
        row["states"] = len(analysis["states"])
        for number, state in enumerate(analysis["states"], start=1):
            for key, name, unit in (column for column in _STATE_COLUMNS if column[0] in state):
                values = (state[key], *state[f"{key}_ci"])
                for limit, value in zip(("", "_low", "_high"), values, strict=True):
                    row[f"{name}_{number}{limit}{unit}"] = value
    return row
