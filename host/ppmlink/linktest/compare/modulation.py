"""The comparison in Fujiwara's paper, with simulated points: PPM, generalized EPPM and EPPM.

The paper compares the 16-ary codes at equal bit rate and peak power, which lets a code with more
pulses spend more energy. This module also plots the same points by the energy spent on a bit, and
adds on-off keying (OOK) with four bits to a symbol as a baseline.
"""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppmlink.channel.likelihood import amplitude_over_sigma
from ppmlink.channel.options import Channel
from ppmlink.channel.theory import symbols
from ppmlink.codes.spectrum import distance_spectrum
from ppmlink.linktest.model.simulate import simulate
from ppmlink.modem.scheme import Scheme
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.reports.plotting import Curve, draw_sweep, save_figure
from ppmlink.results.result import Result

_CODES = {"PPM": "ppm-16", "GEPPM (16,4,1)": "geppm-16-4", "EPPM (19,9,4)": "eppm-16"}
_OOK = {"kind": "ook", "slots": 4}
_PPM_DUTY = 1 / 16
_TARGET_SER = 1e-6
_ERRORS = 200
# Points are simulated where the bound has these values.
_BOUNDS_SIMULATED = (0.3, 3e-2, 3e-3, 3e-4, 3e-5, 3e-6)
# Each basis of comparison has the exponent with which the duty enters gamma. The photocurrent is
# proportional to the light, so electrical power goes with the duty and with the square of the
# optical power.
BASES = {"peak power": 0, "electrical energy": 1, "optical energy": 2}


@dataclass(frozen=True)
class ModulationCurve:
    """One code's results with ideal sync and soft decisions, as pairs of `snr_db` and result."""

    scheme: Scheme
    points: tuple[tuple[float, Result], ...]

    def gamma_db(self, snr_db: float, basis: str) -> float:
        """Return the paper's gamma, in dB, for the 16-PPM link that equals this one on `basis`."""
        ratio, scheme = amplitude_over_sigma(snr_db), self.scheme
        gamma = symbols.paper_gamma(ratio, scheme.symbol_slots, scheme.alphabet)
        return 10 * math.log10(gamma * (scheme.duty / _PPM_DUTY) ** BASES[basis])

    def needed_db(self) -> dict[str, float]:
        """Return, for each basis, the gamma in dB at which the union bound reaches 1e-6."""
        snr_db = _snr_db_for(self.scheme, _TARGET_SER)
        return {basis: self.gamma_db(snr_db, basis) for basis in BASES}

    def to_dict(self) -> dict[str, Any]:
        """The curve as JSON values."""
        return {
            "scheme": self.scheme.name,
            "gamma_db_for_1e-6": self.needed_db(),
            "points": [result.to_dict() | {"value": snr_db} for snr_db, result in self.points],
        }


def compare_modulations(*, slots: int = 200_000_000, seed: int = 0) -> list[ModulationCurve]:
    """Simulate each code's points to 200 errors, or to `slots` slots."""
    curves = []
    rng = np.random.default_rng(seed)
    codes = {name: load_scheme(builtin).to_dict()["modulation"] for name, builtin in _CODES.items()}
    for name, modulation in (codes | {"OOK": _OOK}).items():
        tables = {"name": name, "sync": {"kind": "none"}, "modulation": modulation}
        scheme, points = Scheme.from_dict(tables), []
        for bound in _BOUNDS_SIMULATED:
            snr_db = round(_snr_db_for(scheme, bound), 2)
            result = simulate(
                scheme,
                channel=Channel(snr_db=snr_db),
                decode="soft",
                frames=math.ceil(slots / scheme.frame_slots),
                errors=_ERRORS,
                seed=int(rng.integers(1 << 31)),
            )
            if result.interrupted:
                raise KeyboardInterrupt
            points.append((snr_db, result))
        curves.append(ModulationCurve(scheme, tuple(points)))
    return curves


def plot_modulations(curves: list[ModulationCurve], path: str | os.PathLike[str]) -> None:
    """Save a panel for each basis of comparison."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12.5, 4.9), layout="constrained")
    for axes, basis in zip(figure.subplots(1, len(BASES), sharey=True), BASES, strict=True):
        first = not BASES[basis]
        drawn = [_curve(curve, basis) for curve in curves]
        x_label = "γ (dB)" if first else "γ of 16-PPM with the same energy (dB)"
        y_label = "Symbol error rate" if first else ""
        draw_sweep(axes, drawn, x_label=x_label, y_label=y_label, legend=first)
        axes.set(ylim=(1e-8, 1), xscale="linear", title=f"Equal {basis}")
        if legend := axes.get_legend():  # Inside a panel it would cover the curves.
            names = [text.get_text() for text in legend.get_texts()]
            keys = [key for key in legend.legend_handles if key is not None]
            figure.legend(
                keys, names, loc="outside lower center", ncols=5, frameon=False, fontsize="small"
            )
            legend.remove()
    figure.suptitle("16-ary modulation at one bit rate: model, Gaussian noise, soft decisions")
    save_figure(figure, path)


def _curve(curve: ModulationCurve, basis: str) -> Curve:
    scheme = curve.scheme
    grid = np.linspace(_snr_db_for(scheme, 0.6), _snr_db_for(scheme, 1e-8), 60).tolist()
    return Curve(
        scheme.label,
        "model",
        [(curve.gamma_db(snr_db, basis), result.ser) for snr_db, result in curve.points],
        [(curve.gamma_db(snr_db, basis), _union_bound(scheme, snr_db)) for snr_db in grid],
        exact=False,
    )


def _union_bound(scheme: Scheme, snr_db: float) -> float:
    ratio = amplitude_over_sigma(snr_db)
    return symbols.union_bound(
        distance_spectrum(scheme.codewords), lambda d: symbols.gaussian_pair(d, ratio)
    )


def _snr_db_for(scheme: Scheme, ser: float) -> float:
    """Return the SNR in dB at which the union bound on the symbol error rate equals `ser`."""
    from scipy.optimize import brentq

    return float(brentq(lambda snr_db: _union_bound(scheme, snr_db) - ser, -20, 30))
