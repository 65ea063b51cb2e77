from dataclasses import replace

import numpy as np
import pytest
from archives import run_json
from matplotlib import pyplot
from matplotlib.figure import Figure
from substep.analysis import Calibration, Photons, SubstepError, correlate
from substep.instrument import analyze_files, load, load_setup, plots

FACTORS = Calibration(gamma=0.5, leakage=0.06)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("plots") / "pie.h5"
    run_json("simulate", "--preset", "rough-static", "--seconds", 6, "--out", path)
    return path


@pytest.fixture(scope="module")
def result(path):
    setup = load_setup()
    fit = replace(setup.analysis, states=2)
    bursts = replace(setup.bursts, kind="window")
    setup = replace(setup, analysis=fit, bursts=bursts, calibration=FACTORS)
    return analyze_files(path, setup, csv=path.parent)


def axes():
    return Figure().add_subplot()


@pytest.mark.parametrize("name", sorted({*plots.__all__} - {"ring"}))
def test_each_figure_draws_into_the_axes_given_or_into_its_own(result, name):
    before, given = pyplot.get_fignums(), axes()
    assert getattr(plots, name)(result, given) is given
    assert given.has_data()
    assert pyplot.get_fignums() == before
    pyplot.switch_backend("agg")
    own = getattr(plots, name)(result)
    assert own.figure is pyplot.gcf()
    pyplot.close(own.figure)


@pytest.mark.parametrize("name", plots.__all__)
def test_what_is_no_result_is_refused_before_a_figure_opens(name):
    before = pyplot.get_fignums()
    with pytest.raises(SubstepError, match=r"Give|needs"):
        getattr(plots, name)("run.h5")
    assert pyplot.get_fignums() == before


def test_the_time_trace_holds_every_photon_of_its_stretch(path):
    photons = load(path)
    ax = plots.time_trace(photons, axes(), start_s=1, seconds=0.5, bin_ms=2)
    within = (photons.ticks >= 1e8) & (photons.ticks < 1.5e8)
    expected = np.bincount(photons.detector_map.channels(photons)[within])[:3] * [1, -1, -1]
    assert [2 * patch.get_data().values.sum() for patch in ax.patches] == pytest.approx(expected)


def test_a_trace_begins_with_the_photons_and_needs_no_colours():
    late = Photons(ticks=10**6 + np.arange(5000), detectors=np.zeros(5000), clock_s=1e-3)
    ax = plots.time_trace(late, axes())
    assert ax.get_xlim() == pytest.approx((1000, 1002))
    assert ax.patches[0].get_data().values == pytest.approx(1)


def test_corrected_levels_are_marked_where_the_factors_put_them(result):
    ratio = result.fit.levels / (1 - result.fit.levels) - FACTORS.leakage
    marks = [
        line.get_xdata()[0] for line in plots.e_histogram(result, axes(), corrected=True).lines
    ]
    assert marks == pytest.approx(ratio / (ratio + FACTORS.gamma))


def test_the_steps_of_an_analysis_can_be_drawn_too(result, path):
    pair = result.bursts, result.fit
    ax = plots.burst_path(pair, axes(), burst=-1)
    visits = result.fit.dwells.states[result.fit.dwells.bursts == len(result.bursts) - 1]
    assert ax.patches[0].get_data().values == pytest.approx(result.fit.levels[visits])
    curve = correlate(load(path))
    assert plots.fcs(curve, axes()).lines[0].get_ydata().tolist() == curve.g.tolist()
    for draw, given, options, message in (
        (plots.burst_path, pair, {"burst": 10**6}, "no burst"),
        (plots.burst_path, (result.bursts[:5], result.fit), {}, "not of these bursts"),
        (plots.dwells, result.fit, {"state": 2}, "no state 2"),
        (plots.state_diagram, result.bursts, {}, "needs a fit"),
        (plots.e_histogram, pair, {"corrected": True}, "no correction factors"),
        (plots.time_trace, result, {"bin_ms": 0}, "cannot be drawn"),
    ):
        with pytest.raises(SubstepError, match=message):
            draw(given, axes(), **options)


def test_a_notebook_shows_the_sentence_the_table_and_a_picture(result, path):
    cell = result._repr_html_()
    order = [cell.index(each) for each in (result.summary()["sentence"], "<table>", "image/png")]
    assert order == sorted(order)
    assert repr(result) == result.text()
    assert repr(load(path)).endswith("photons in 6 s: donor [0], acceptor [1], pie>")


def test_pandas_takes_each_table_as_the_csv_has_it(result, path):
    import pandas

    assert {file.stem for file in path.parent.glob("*.csv")} == result.tables().keys()
    for name, columns in result.tables().items():
        written = pandas.read_csv(path.with_name(f"{name}.csv"))
        pandas.testing.assert_frame_equal(
            pandas.DataFrame(columns).astype(written.dtypes), written, rtol=1e-9
        )
