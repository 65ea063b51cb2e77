"""Memory and time of the streaming commands on a very large file, and on a tenth of it.

    python benchmarks/large_file.py [--million 500] [--folder DIR]

It needs about 22 bytes of disk for each photon, and removes its files at the end.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil
from substep.drivers.source import SourceInfo
from substep.instrument.files.archive.writer import ArchiveWriter
from substep.simulator import PhotonStream, Simulation

MAX_MEMORY_MB = 1000
MAX_GROWTH = 11
SUBSTEP = "from substep.instrument.cli import main; main()"
SEARCH = """
import sys
from substep.analysis import BurstSearch
from substep.analysis.bursts.finder import BurstFinder
from substep.instrument import open_recording

file = open_recording(sys.argv[1])
finder = BurstFinder(file.info.clock_s, file.info.detector_map, BurstSearch())
assert sum(len(finder.feed(chunk)) for chunk in file.chunks()) + len(finder.finish())
"""


def write_file(path: Path, photons: int) -> None:
    """Repeat 10 s of the paper's liposomes under a pulsed laser, and time only the archive."""
    simulation = Simulation(excitation="pulsed")
    piece = replace(PhotonStream(simulation, seed=1).advance(10.0), extras={})
    info = SourceInfo(
        description="A benchmark",
        clock_s=simulation.clock_s,
        simulated=True,
        detector_map=simulation.detector_map,
        nanotime_bins=simulation.nanotime_bins,
    )
    writing_s, shift = 0.0, 0
    with ArchiveWriter(path, info, setup={}) as archive:
        while archive.photons < photons:
            chunk = replace(piece, ticks=piece.ticks + shift, until_tick=piece.until_tick + shift)
            shift = chunk.until_tick
            start = time.perf_counter()
            archive.append(chunk)
            writing_s += time.perf_counter() - start
        start = time.perf_counter()
    finishing_s = time.perf_counter() - start
    print(
        f"{archive.photons:,} photons: {archive.photons / writing_s / 1e6:.0f} million a second "
        f"into the archive, and {finishing_s:.2f} s to finish it and wait for the disk"
    )


def run(*arguments: object) -> tuple[float, float]:
    """Seconds and peak MB of a fresh Python process."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-c", *map(str, arguments)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    if process.returncode:
        sys.exit(f"{arguments[1:]} failed")
    return time.perf_counter() - start, peak / 1e6


def measure(folder: Path, photons: int) -> dict[str, tuple[float, float]]:
    path, copy = folder / "large.h5", folder / "copy.h5"
    write_file(path, photons)
    figures = {
        "`info`": run(SUBSTEP, "info", path),
        "`fcs`": run(SUBSTEP, "fcs", path),
        "Burst search": run(SEARCH, path),
        "`convert`": run(SUBSTEP, "convert", path, "--out", copy),
    }
    path.unlink()
    copy.unlink()
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--million", type=float, default=500, help="photons in the large file")
    parser.add_argument("--folder", help="where the files go; by default the temporary folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        # The first round only compiles the kernels.
        _, tenth, whole = (
            measure(Path(folder), round(million * 1e6))
            for million in (0.1, options.million / 10, options.million)
        )
    print(
        f"\n| Job | {options.million / 10:g} M photons | {options.million:g} M | Growth | Memory |"
    )
    print("|---|---|---|---|---|")
    for job, (seconds, peak_mb) in whole.items():
        growth = seconds / tenth[job][0]
        print(
            f"| {job} | {tenth[job][0]:.1f} s | {seconds:.1f} s "
            f"| {growth:.1f}×{' MISSED' if growth > MAX_GROWTH else ''} "
            f"| {peak_mb:.0f} MB{' MISSED' if peak_mb > MAX_MEMORY_MB else ''} |"
        )


if __name__ == "__main__":
    main()
