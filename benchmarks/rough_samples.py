"""Samples drawn at random, as rough as a lab's, for the studies of the sample model.

The ranges are those in which an experimenter would expect an answer.

|                                | liposome            | small                              |
|--------------------------------|---------------------|------------------------------------|
| diffusion time                 | 15 to 40 ms         | 0.6 to 2 ms                        |
| peak rate, donor's laser, mean | 70 to 150 kHz       | 150 to 300 kHz                     |
| background in each channel     | 1 to 4 kHz          | 0.3 to 1.5 kHz                     |
| length                         | 60 to 100 s         | some 2000 + 1000·n bursts with FRET |
| dwells                         | 4 to 60 ms          | 0.2 ms to 4 diffusion times        |
| gap between levels             | at least 0.13       | at least 0.15                      |
| the same in a static mixture   | at least 0.18       | at least 0.27                      |

Levels lie from 0.15 to 0.9, and at least 0.15 above that of a donor alone (0.08 with two lasers).
Two levels are at least 0.2 apart. A dwell also holds at least 1 / gap² photons, at 0.3 of the peak
rate: 45 for a gap of 0.15. Shares differ by up to a factor of 3. Three or more conformations form a
chain, a complete net or, in liposomes, a driven cycle. Each of IMPERFECTIONS is present in half of
the draws in which it can be, at the size given there.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from substep.simulator import Dyes, Simulation, Species

KINDS = ("liposome", "small")
LASERS = ("cw", "us-alex", "pie")
IMPERFECTIONS = {
    "spread": "0.05 to 0.25 nm, but at most a third of the gap (a quarter in a static mixture)",
    "own_offsets": "with a spread, each state has its own offset; present in a quarter of those",
    "speed": "10 to 40 % between molecules",
    "idle": "10 to 30 % of the molecules with both dyes; liposomes only",
    "donor_only": "10 to 35 % of all molecules",
    "acceptor_only": "5 to 20 % of all molecules",
    "acceptor_blinks": "dark for 2 to 12 % of a burst; 10 µs to 5 ms (small: 0.3 ms) at a time",
    "donor_blinks": "dark for 2 to 12 % of a burst; 2 µs to 1 ms (small: 0.1 ms) at a time",
    "acceptor_bleaches": "in some 3 to 15 % of the bursts",
    "donor_bleaches": "in some 2 to 10 % of the bursts",
    "brightness": "the brightest state has 1.2 to 1.8 times the light of the dimmest",
    "diffusion": "the slowest state has 1.2 to 1.8 times the diffusion time of the fastest",
    "crowding": "liposomes: 3 in a box of four radii, not 1 in three; small: 0.09 in the focus, "
    "not 0.02",
    "detectors": "20 to 100 ns of dead time, and 0.2 to 2 % of afterpulses",
    "crosstalk": "gamma 0.7 to 1.3, leakage 0.02 to 0.1, direct excitation 0.01 to 0.06",
}
FORSTER_RADIUS_NM = 5.5
# The mean count rate within a burst, as a share of the peak rate.
RATE_IN_BURST = 0.3


@dataclass(frozen=True)
class Truth:
    levels: np.ndarray
    """Rising proximity factors, without background, at zero offset and with both dyes bright."""
    rates_per_s: np.ndarray
    """[from, to], with a diagonal of zero: the mean over the molecules that are not idle."""
    shares: np.ndarray
    """Of the time, not of the photons or bursts."""
    spread_nm: float
    spread_r0: float
    dynamic: bool
    donor_only_share: float
    acceptor_only_share: float
    """Both are shares of all molecules."""
    idle_share: float
    """Of the molecules with both dyes."""
    imperfections: tuple[str, ...]


def draw(
    kind: str,
    lasers: str,
    n_conformations: int,
    seed: int,
    static: bool = False,
    without: Collection[str] = (),
) -> tuple[Simulation, float, Truth]:
    """A simulation, the seconds to run it for, and its truth. One conformation is always static.

    `without` takes imperfections away and leaves the rest alone, to find what misleads a fit.
    """
    n = n_conformations
    if kind not in KINDS or lasers not in LASERS or not set(without) <= set(IMPERFECTIONS):
        raise ValueError(f"Choose from {KINDS}, {LASERS} and {tuple(IMPERFECTIONS)}.")
    if not 1 <= n <= (3 if static else 5):
        raise ValueError("Draw 1 to 5 conformations, or a static mixture of up to 3.")
    small, dynamic = kind == "small", n > 1 and not static
    rng = np.random.default_rng([seed, KINDS.index(kind), LASERS.index(lasers), n, dynamic])

    present = {name for name in IMPERFECTIONS if rng.random() < 0.5} - set(without)
    if rng.random() < 0.5 or "spread" not in present or not dynamic:
        present -= {"own_offsets"}
    present -= set() if dynamic else {"speed", "idle"}
    present -= {"idle"} if small else set()
    present -= {"brightness", "diffusion"} if n == 1 else set()

    def size(name, low, high, otherwise=0.0):
        value = _between(rng, low, high)
        return value if name in present else otherwise

    diffusion_ms = _between(rng, 0.6, 2) if small else _between(rng, 15, 40)
    peak_hz = _between(rng, 150e3, 300e3) if small else _between(rng, 70e3, 150e3)
    rate_hz = RATE_IN_BURST * peak_hz
    gamma, beta = size("crosstalk", 0.7, 1.3, 1.0), _between(rng, 0.6, 1.2)
    leakage, direct = size("crosstalk", 0.02, 0.1), size("crosstalk", 0.01, 0.06)

    gap = (0.15 if small else 0.13) if dynamic else (0.27 if small else 0.18)
    # With this leakage and direct excitation, even the lowest level is a true efficiency above 0.
    lowest = max(0.15, leakage / (1 + leakage) + (0.15 if lasers == "cw" else 0.08))
    levels = _levels(rng, n, lowest, max(gap, 0.2) if n == 2 else gap)
    gap = np.diff(levels).min(initial=1)
    odds = levels / (1 - levels) - leakage
    efficiencies = (odds - gamma * direct) / (odds + gamma)
    # At E = 0.5, where it is steepest, the level falls by 1.5 over one Förster radius.
    spread_nm = min(
        size("spread", 0.05, 0.25), gap * FORSTER_RADIUS_NM / 1.5 / (3 if dynamic else 4)
    )

    shares = rng.uniform(1, 3, n)
    shares /= shares.sum()
    rates = np.zeros((n, n))
    if dynamic:
        dwells_ms = (0.2, 4 * diffusion_ms) if small else (4, 60)
        shortest_ms = max(dwells_ms[0], 1e3 / gap**2 / rate_hz)
        shares, rates = _kinetics(rng, n, shortest_ms, dwells_ms[1], may_cycle=not small)

    def unequal(name):
        ratio = size(name, 1.2, 1.8, 1.0)
        return ratio ** rng.permutation(np.linspace(-0.5, 0.5, n) if n > 1 else [0])

    brightness, times_ms = unequal("brightness"), diffusion_ms * unequal("diffusion")
    donor_only, acceptor_only = size("donor_only", 0.1, 0.35), size("acceptor_only", 0.05, 0.2)
    idle, both = size("idle", 0.1, 0.3), 1 - donor_only - acceptor_only
    labelled = Species(
        levels=tuple(efficiencies.tolist()),
        brightness=tuple(brightness.tolist()),
        diffusion_time_ms=tuple(times_ms.tolist()),
        spread_nm=float(spread_nm),
        spread_per_state="own_offsets" in present,
        forster_radius_nm=FORSTER_RADIUS_NM,
    )
    if dynamic:
        moving = replace(
            labelled,
            share=both * (1 - idle),
            rates_per_s=tuple(map(tuple, rates.tolist())),
            speed_spread=size("speed", 0.1, 0.4),
        )
        species = [moving, replace(labelled, share=both * idle)]
    else:
        species = [
            replace(labelled, share=both * share, levels=(e,), brightness=b, diffusion_time_ms=t)
            for share, e, b, t in np.column_stack(
                [shares, efficiencies, brightness, times_ms]
            ).tolist()
        ]
    species += [
        Species(donor_only=True, share=donor_only, diffusion_time_ms=diffusion_ms),
        Species(acceptor_only=True, share=acceptor_only, diffusion_time_ms=diffusion_ms),
    ]

    donor_hz = rate_hz * (1 - shares @ efficiencies)
    acceptor_hz = rate_hz * gamma * (shares @ efficiencies + direct + beta * (lasers != "cw"))
    acceptor_dark_us = _between(rng, 10, 300 if small else 5000)
    donor_dark_us = _between(rng, 2, 100 if small else 1000)
    burst_s = 2e-3 * diffusion_ms

    def photons(name, dye_hz, time_s, low, high):
        """So many that the dye goes dark from `low` to `high` times in `time_s`."""
        times = size(name, low, high)
        return float(max(dye_hz * time_s / times, 0.1)) if times else None

    dyes = Dyes(
        gamma=gamma,
        beta=beta,
        leakage=leakage,
        direct_excitation=direct,
        acceptor_dark_us=acceptor_dark_us,
        donor_dark_us=donor_dark_us,
        acceptor_blink_photons=photons(
            "acceptor_blinks", acceptor_hz, 1e-6 * acceptor_dark_us, 0.02, 0.12
        ),
        donor_blink_photons=photons("donor_blinks", donor_hz, 1e-6 * donor_dark_us, 0.02, 0.12),
        bleach_photons=photons("acceptor_bleaches", acceptor_hz, burst_s, 0.03, 0.15),
        donor_bleach_photons=photons("donor_bleaches", donor_hz, burst_s, 0.02, 0.1),
    )

    crowded = "crowding" in present
    molecules, radii = (8 if crowded else 2, 8) if small else ((3, 4) if crowded else (1, 3))
    waist_um = 0.35 if small else 0.65
    background_hz = (300, 1500) if small else (1000, 4000)
    simulation = Simulation(
        species=tuple(one for one in species if one.share > 0),
        molecules=molecules,
        renew=True,
        dyes=dyes,
        waist_um=waist_um,
        axial_um=5 * waist_um,
        box_um=(radii * waist_um, radii * waist_um, radii * 5 * waist_um),
        time_step_s=round(diffusion_ms / 40 * 1e-3, 6) if small else 100e-6,
        # Under µs-ALEX the donor's laser shines for 45 % of the time.
        peak_hz=peak_hz / (0.45 if lasers == "us-alex" else 1),
        background_hz=(_between(rng, *background_hz), _between(rng, *background_hz)),
        excitation=lasers,
        dead_time_ns=size("detectors", 20, 100),
        afterpulse_chance=size("detectors", 0.002, 0.02),
    )
    seconds = rng.uniform(60, 100)
    if small:
        bursts_per_s = 6.5 * molecules * both / diffusion_ms
        seconds = (2000 + 1000 * n) / bursts_per_s
    truth = Truth(
        levels=levels,
        rates_per_s=rates,
        shares=shares,
        spread_nm=float(spread_nm),
        spread_r0=float(spread_nm) / FORSTER_RADIUS_NM,
        dynamic=dynamic,
        donor_only_share=donor_only,
        acceptor_only_share=acceptor_only,
        idle_share=idle,
        imperfections=tuple(name for name in IMPERFECTIONS if name in present),
    )
    return simulation, float(round(seconds)), truth


def _between(rng, low, high):
    """Evenly in the logarithm."""
    return float(low * (high / low) ** rng.random())


def _levels(rng, n, lowest, gap):
    slack = 0.9 - lowest - gap * (n - 1)
    return lowest + gap * np.arange(n) + np.sort(rng.uniform(0, slack, n))


def _kinetics(rng, n, shortest_ms, longest_ms, may_cycle):
    """Shares and rates with every dwell in this range."""
    scheme = rng.choice(["chain", "net", "cycle"][: 2 + (may_cycle and n > 2)])
    while True:
        shares = rng.uniform(1, 3, n)
        shares /= shares.sum()
        flow = np.triu(rng.uniform(1, 2, (n, n)), 1)
        flow = np.tril(flow, 1) if scheme == "chain" else flow
        flow = flow + flow.T
        if scheme == "cycle":
            forward = np.roll(np.eye(n), 1, axis=1)
            flow = forward + forward.T / _between(rng, 3, 20)
        rates = flow / shares[:, None]
        dwells = 1 / rates.sum(axis=1)
        low, high = shortest_ms / dwells.min(), longest_ms / dwells.max()
        if low <= high:
            return shares, 1e3 * rates / _between(rng, low, high)
