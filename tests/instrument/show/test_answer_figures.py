import itertools
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from substep.analysis import find_bursts, fit_sample
from substep.instrument import plots
from substep.instrument.jobs.analyze import Analysis
from substep.instrument.jobs.dye_analysis import analyze_dyes
from substep.instrument.live.fitting import burst_message
from substep.instrument.setup import Setup
from substep.instrument.show import hmm_figures
from substep.instrument.show.colours import CHANNEL_COLOURS, STATE_COLOURS
from substep.simulator import Dyes, Simulation, Species, simulate

# Normal sight, then protanopia, deuteranopia and tritanopia (Machado and others, 2009).
SIGHTS = [
    np.eye(3),
    [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
]
TO_XYZ = np.array([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])


@pytest.mark.parametrize("sight", SIGHTS)
def test_states_differ_from_each_other_and_from_the_dyes_for_every_eye(sight):
    def lab(colour):
        seen = (np.array(sight) @ np.array(to_rgb(colour)) ** 2.2).clip(0, 1)
        x, y, z = np.cbrt(TO_XYZ @ seen)
        return np.array([116 * y, 500 * (x - y), 200 * (y - z)])

    for one, other in itertools.combinations(STATE_COLOURS + CHANNEL_COLOURS[:2], 2):
        assert np.linalg.norm(lab(one) - lab(other)) > 12, (one, other)


@pytest.fixture(scope="module")
def blinking():
    species = Species(levels=(0.4, 0.75), dwell_ms=15.0)
    simulation = Simulation(species=(species,), dyes=replace(Dyes(), blink_share=0.1, blink_ms=4.0))
    bursts, setup = find_bursts(simulate(simulation, 8.0, seed=1)), Setup()
    fit = fit_sample(bursts, 2)
    dyes = analyze_dyes(bursts, fit, setup.calibration)
    return Analysis(bursts=bursts, fit=fit, dyes=dyes, setup=setup, source=None)


def test_a_path_breaks_off_where_the_acceptor_is_dark(blinking):
    bursts, index = blinking.bursts, int(blinking.bursts.sizes.argmax())
    burst, spans_s = (
        bursts[index],
        burst_message(bursts, blinking.fit, index).arrays["dark_spans_s"],
    )
    times_s = (burst.ticks - burst.start_ticks[0]) * burst.clock_s
    dark = ((times_s > spans_s[:, :1]) & (times_s < spans_s[:, 1:])).any(axis=0)
    assert burst.channels[dark].mean() < 0.2 < 0.4 < burst.channels[~dark].mean()

    upper, lower = Figure().subplots(2)
    hmm_figures.draw_burst(upper, lower, bursts, blinking.fit, index)
    levels, edges_ms, _ = upper.patches[0].get_data()
    np.testing.assert_allclose(edges_ms[:-1][np.isnan(levels)], 1e3 * spans_s[:, 0])


def test_the_answer_is_drawn_with_every_burst_and_rate(blinking):
    histogram, scheme = Figure().subplots(2)
    plots.e_histogram(blinking, histogram)
    assert histogram.patches[-1].get_data().values.sum() == len(blinking.bursts)
    plots.state_diagram(blinking, scheme)
    rates = [float(text.get_text()) for text in scheme.texts[2:4]]
    assert rates == pytest.approx(blinking.fit.rates_per_s[[0, 1], [1, 0]], rel=0.01)
