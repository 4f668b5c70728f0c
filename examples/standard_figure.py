"""Bit and one-window sync error rates against mean optical power, down to 1e-12, on the model.

Usage: python examples/standard_figure.py [STEP_DB]. It writes standard-figure.png and .pdf.
"""

import sys

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.figure import Figure

import ppmlink

step_db = float(sys.argv[1]) if len(sys.argv) > 1 else 1.0
done = ppmlink.sweep(
    "optical_snr_db",
    np.arange(-2, 10.1, step_db),
    schemes=["ook", "ppm-16-guard", "marker", "paper-26"],
    model=True,
    rare=True,
    decode="soft",
    errors=100,  # Each point is as precise as a count of 100 errors: ±20%.
    seed=1,
)
print(done)

figure = Figure(figsize=(11, 5.2), layout="constrained")
left, right = figure.subplots(1, 2)
done.plot(ax=left, rate="ber")
done.plot(ax=right, rate="ml_window")
entries: dict[str, Artist] = {}
for axes in (left, right):
    axes.set_ylim(1e-12, 2)
    axes.get_legend().remove()
    entries |= {text: line for line, text in zip(*axes.get_legend_handles_labels(), strict=True)}
figure.legend(
    list(entries.values()), list(entries), loc="outside lower center", ncols=2, fontsize="small"
)
figure.suptitle("Model, not hardware: Gaussian noise, soft decisions, 95% intervals", size="medium")
figure.savefig("standard-figure.png", dpi=110)
rcParams["pdf.fonttype"] = 42  # Journals refuse Matplotlib's usual Type 3 fonts.
figure.savefig("standard-figure.pdf")
