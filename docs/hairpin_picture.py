"""Make docs/hairpin.png, from H2MM_C's sample_data_3det.txt, which may be gzipped.

python docs/hairpin_picture.py FILE
"""

import gzip
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from substep.analysis import Bursts, fit_sample
from substep.instrument import plots

opened = gzip.open if sys.argv[1].endswith(".gz") else open
with opened(sys.argv[1], "rt") as file:
    lines = [np.array(line.split(), np.int64) for line in file]
bursts = Bursts.from_arrays(ticks=lines[::2], channels=lines[1::2], clock_s=50e-9)
fit = fit_sample(bursts)
print(fit.sentence)

figure = Figure(figsize=(8.5, 3.3), layout="constrained")
levels, scheme = figure.subplots(1, 2, width_ratios=(3, 2))
plots.e_histogram((bursts, fit), levels).spines[["top", "right"]].set_visible(False)
plots.state_diagram(fit, scheme)
figure.savefig(Path(__file__).with_name("hairpin.png"), dpi=110)
