"""From a Photon-HDF5 file of 10 million photons to its bursts, beside FRETBursts.

Both read the file from the disk cache, estimate the background as it changes, and search with
one fixed window. FRETBursts ends with each burst's counts, and Substep with its photons.
Run by itself, this also times a compressed file, where unpacking takes half of Substep's time.
"""

import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np
from speed_burst_search import CLOCK_S, LEAST_PHOTONS, WINDOW_PHOTONS, WINDOW_S, bursty_ticks
from substep.analysis import BurstSearch, DetectorMap, Photons, find_bursts
from substep.drivers.source import SourceInfo
from substep.instrument import load
from substep.instrument.files.archive.writer import ArchiveWriter
from substep.instrument.files.compress import compress
from substep.instrument.files.data_set import DataSet
from substep.instrument.jobs.search_files import search_files, unwatched
from substep.instrument.setup import Setup
from timing import Comparison, best_seconds

with contextlib.redirect_stdout(io.StringIO()):
    import fretbursts

SECONDS = 2000
SEARCH = BurstSearch(
    kind="window",
    window_photons=WINDOW_PHOTONS,
    window_us=1e6 * WINDOW_S,
    min_photons=LEAST_PHOTONS,
)


def write(path):
    """An archive, as a run leaves it. Return the number of its photons."""
    ticks = bursty_ticks(SECONDS)
    detectors = np.random.default_rng(2).integers(2, size=ticks.size)
    info = SourceInfo(description="Bursts", clock_s=CLOCK_S, detector_map=DetectorMap())
    with ArchiveWriter(path, info, setup={}) as writer:
        for chunk in Photons(ticks=ticks, detectors=detectors, clock_s=CLOCK_S).chunks():
            writer.append(chunk)
    return ticks.size


def peer(path):
    """With a fixed start of the tail, which is quicker than the "auto" of its tutorials."""
    with contextlib.redirect_stdout(io.StringIO()):
        data = fretbursts.loader.photon_hdf5(str(path))
        data.calc_bg(fretbursts.bg.exp_fit, time_s=30, tail_min_us=500)
        # Its window is the photons over this rate.
        rate_hz = WINDOW_PHOTONS / WINDOW_S
        data.burst_search(L=LEAST_PHOTONS, m=WINDOW_PHOTONS, min_rate_cps=rate_hz)
    return data


def check(bursts, data):
    theirs = data.mburst[0]
    np.testing.assert_array_equal(bursts.start_ticks, theirs.start)
    np.testing.assert_array_equal(bursts.stop_ticks - 1, theirs.stop)
    np.testing.assert_array_equal(bursts.sizes, theirs.counts)
    acceptors = np.append(0, np.cumsum(data.A_em[0]))
    np.testing.assert_array_equal(
        bursts.counts[:, 1], acceptors[theirs.istop + 1] - acceptors[theirs.istart]
    )
    np.testing.assert_allclose(
        bursts.background_hz.sum(axis=1).mean(),
        data.bg_mean[fretbursts.Ph_sel("all")][0],
        rtol=0.05,
    )


def compare(packed=False):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bursts.h5")
        photons = write(path)
        if packed:
            compress(path)
        jobs = {
            "`load` and `find_bursts`": lambda: find_bursts(load(path), SEARCH),
            "as `analyze` does": lambda: (
                search_files(DataSet([path]), Setup(bursts=SEARCH), unwatched).bursts
            ),
        }
        data = peer(path)
        for job in jobs.values():
            check(job(), data)
        del data
        peer_s, file = best_seconds(lambda: peer(path), 2), "Compressed file" if packed else "File"
        return [
            Comparison(
                f"{file} to bursts, {how}",
                "FRETBursts",
                best_seconds(job, 3),
                peer_s,
                photons,
                "photon",
                10,
            )
            for how, job in jobs.items()
        ]


if __name__ == "__main__":
    print(*compare(), *compare(packed=True), sep="\n")
