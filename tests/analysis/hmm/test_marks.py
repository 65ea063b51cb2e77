from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from substep.analysis.bursts.data import Bursts
from substep.analysis.errors import InputError
from substep.analysis.hmm.marks import add_mark, compare_marks
from substep.analysis.hmm.paths import dwells_of

# A photon each millisecond from 1 s on: 100 of which a fifth are red, then 100 with four fifths.
RED = np.r_[np.tile([0, 0, 1, 0, 0], 20), np.tile([1, 1, 0, 1, 1], 20)]
BURST = Bursts.from_arrays(ticks=[10_000 + 10 * np.arange(200)], channels=[RED], clock_s=1e-4)
FIT = SimpleNamespace(n_states=2, dwells=dwells_of(BURST, np.repeat(np.uint8([0, 1]), 100)))


def test_a_mark_s_level_is_free_of_background():
    burst = replace(BURST, background_hz=np.array([[200.0, 0.0]]))
    (mark,) = add_mark([], burst, 1.0595, 1.0095, label=1)
    assert mark.level == pytest.approx(10 / (10 + 40 - 200 * 0.05))


def test_marks_stop_at_the_burst_and_at_each_other():
    marks = add_mark([], BURST, 0.5, 1.05, 1)
    marks = add_mark(marks, BURST, 1.08, 1.09, 2)
    marks = add_mark(marks, BURST, 1.04, 1.10, 3)
    assert [(m.label, m.start_s, m.stop_s) for m in marks] == [(1, 1.0, 1.05), (3, 1.05, 1.10)]
    with pytest.raises(InputError, match="no unmarked photon"):
        add_mark(marks, BURST, 1.01, 1.02, 1)


def test_marks_are_matched_with_the_state_that_covers_most_of_them():
    marks = []
    for start_s, stop_s, label in ((1.0195, 1.0395, 5), (1.0595, 1.1195, 5), (1.1495, 1.1795, 2)):
        marks = add_mark(marks, BURST, start_s, stop_s, label)
    high, low = compare_marks(marks, BURST, FIT)
    assert (high.label, high.state, high.agreement, high.level) == (2, 1, 1.0, 0.8)
    assert (low.dwells, low.state) == (2, 0)
    assert (low.dwell_ms, low.agreement, low.level) == pytest.approx((40, 60 / 80, 28 / 80))
    assert compare_marks(marks, None, None)[0].state is None
