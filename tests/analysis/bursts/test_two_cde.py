import numpy as np
import pytest
from substep import analysis
from substep.analysis.errors import InputError
from substep.simulator import Dyes, Simulation, Species, simulate


def bursts_of(levels, **dyes):
    species = Species(levels=levels, dwell_ms=2 if len(levels) > 1 else None)
    sample = Simulation(species=(species,), excitation="pie", dyes=Dyes(**dyes))
    return analysis.find_bursts(simulate(sample, 5, seed=1))


def by_definition(ticks, channels, density):
    """Tomov's formulas, from any `density(photons, at)` that counts a photon at its own time."""
    donor, acceptor, excited = (ticks[channels == channel] for channel in range(3))

    def share(own, other):
        theirs = density(other, own)
        return np.mean(theirs / (theirs + (1 + 2 / own.size) * (density(own, own) - 1)))

    def ratio(own, other):
        return np.sum(density(other, own) / density(own, own)) / other.size

    by_donor = ticks[channels < 2]
    return (
        110 - 100 * (share(donor, acceptor) + share(acceptor, donor)),
        100 - 50 * (ratio(by_donor, excited) + ratio(excited, by_donor)),
    )


def by_all_pairs(photons, at):
    return np.exp(-np.abs(at[:, None] - photons) / 30_000).sum(axis=1)


def by_fretbursts(photons, at):
    # Its kernel ends after five time constants.
    kernel = pytest.importorskip("fretbursts.phtools.phrates_numba").kde_laplace_numba
    return kernel.py_func(photons, 30_000, at)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("density", "within"), [(by_all_pairs, 1e-6), (by_fretbursts, 0.3)])
def test_both_equal_an_independent_implementation(density, within):
    bursts = bursts_of((0.2, 0.8))
    bursts = bursts[(bursts.sizes > 300) & (bursts.sizes < 700)][:4]
    assert len(bursts) == 4
    expected = [by_definition(bursts[i].ticks, bursts[i].channels, density) for i in range(4)]
    found = np.column_stack([analysis.fret_2cde(bursts, 300), analysis.alex_2cde(bursts, 300)])
    np.testing.assert_allclose(found, expected, atol=within)


def test_exchange_raises_the_one_and_blinking_the_other():
    static, stepping = bursts_of((0.5,)), bursts_of((0.1, 0.9))
    blinking = bursts_of((0.5,), blink_share=0.3, blink_ms=3)
    fret, alex = (
        [np.nanmedian(measure(each)) for each in (static, stepping, blinking)]
        for measure in (analysis.fret_2cde, analysis.alex_2cde)
    )
    assert fret[0] == pytest.approx(10, abs=2)
    assert fret[1] > 25
    assert alex[2] > alex[0] + 5


def test_what_cannot_be_told_is_nan_or_refused():
    one_colour = analysis.Bursts.from_arrays(ticks=[[1, 2, 3]], channels=[[0, 0, 0]], clock_s=1e-6)
    assert np.isnan(analysis.fret_2cde(one_colour)).all()
    assert analysis.fret_2cde(one_colour[:0]).size == 0
    with pytest.raises(InputError, match="alternating"):
        analysis.alex_2cde(one_colour)
    with pytest.raises(InputError, match="times of photons"):
        analysis.fret_2cde(one_colour.binned(1e-3))
