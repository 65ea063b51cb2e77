"""The sample model on measured photons, with no options, against published answers."""

import numpy as np
import pytest
from hairpins import hairpin
from substep.analysis import BinnedBursts, Bursts, BurstSearch, find_bursts, fit_sample
from substep.instrument import load

AUTO = BurstSearch(kind="auto")


def assert_two_states(fit, up_per_s, down_per_s):
    assert (fit.n_states, fit.dynamics) == (2, "dynamic")
    assert fit.rates_per_s[0, 1] == pytest.approx(up_per_s, rel=1 / 3)
    assert fit.rates_per_s[1, 0] == pytest.approx(down_per_s, rel=1 / 3)


def test_dna_is_static(data):
    files = sorted((data / "tttrlib/dna").glob("*.spc"))
    found = [find_bursts(load(file, donor=(0, 8), acceptor=(1, 9)), AUTO) for file in files]
    fit = fit_sample(Bursts.concatenate(found))
    assert fit.dynamics == "static"
    assert 0.40 < fit.levels[fit.occupancy.argmax()] < 0.50


def test_a_folding_protein_has_two_conformations(data):
    assert_two_states(fit_sample(find_bursts(load(data / "dynamics/a3d_DA1.h5"), AUTO)), 793, 446)


def test_a_hairpin_has_two_conformations(data):
    assert_two_states(fit_sample(hairpin(data, "hairpin_3det.txt.gz")[0]), 168, 422)


def test_binding_in_long_binned_traces_has_two_conformations(data):
    traces = np.load(data / "dynamics/actr_ncbd_10ms.npz")
    bins = BinnedBursts(
        counts=np.column_stack([traces["donor"], traces["acceptor"]]).astype(float),
        offsets=np.append(0, np.cumsum(traces["lengths"])).astype(np.int64),
        bin_s=0.01,
        background_hz=np.zeros((traces["lengths"].size, 2)),
    )
    assert_two_states(fit_sample(bins), 3, 3)


def test_a_sample_without_an_acceptor_is_called_that(data):
    fit = fit_sample(find_bursts(load(data / "smfbox/6A1.hdf5"), AUTO))
    assert fit.n_states == 0
    assert fit.sentence.startswith("The sample has no acceptor")
    assert fit.sample["donor_only_share"] > 0.97
