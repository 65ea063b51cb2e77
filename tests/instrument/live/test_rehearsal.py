"""The made-up photons that have a first run compile its analysis early."""

from contextlib import nullcontext

import pytest
from substep.analysis import BurstSearch
from substep.analysis.sample.results import SampleFit
from substep.instrument.live import rehearsal
from substep.instrument.setup import Setup
from substep.instrument.setup.analysis_settings import AnalysisSettings


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("states", [None, 3])
def test_a_rehearsal_reaches_the_end_of_the_fit_that_the_run_will_make(states):
    setup = Setup(bursts=BurstSearch(kind="auto"), analysis=AnalysisSettings(states=states))
    fit = rehearsal.rehearse_fit(rehearsal.made_up_photons(), setup)
    assert isinstance(fit, SampleFit) == (states is None)
    assert fit.check is not None


def test_nothing_is_rehearsed_once_the_kernels_are_compiled(monkeypatch):
    fits = []
    monkeypatch.setattr(rehearsal, "rehearse_fit", lambda *given: fits.append(given))
    rehearsal.rehearse_if_cold(Setup())
    before = len(fits)
    rehearsal.rehearse_if_cold(Setup())
    assert len(fits) == before


def test_a_kernel_that_must_be_compiled_starts_a_rehearsal(monkeypatch):
    fits = []
    monkeypatch.setattr(rehearsal, "rehearse_fit", lambda *given: fits.append(given))
    monkeypatch.setattr(rehearsal, "on_first_compile", lambda notify: nullcontext(notify()))
    rehearsal.rehearse_if_cold(Setup())
    assert len(fits) == 1
