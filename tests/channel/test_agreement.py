"""One channel gives one answer, on the emulator, in the model and in theory.

Two runs that see no errors agree, and so do two whose errors have another cause than the option
under test. Each case of the grid therefore counts many errors, and is also held against a model
that lacks its option, which must disagree.
"""

from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

from ppmlink import BoardSetup, Channel, load_scheme, measure, predict_ser, simulate
from ppmlink.channel.receiver import Circuit
from ppmlink.channel.waveform import Comparator, Waveform
from ppmlink.emulator.optics.detector import Detector
from ppmlink.emulator.wiring import Wiring
from tests.channel.schemes import Z8_MARKER, ppm

# Its frame of eight slots gives the most symbols for the emulator's time.
PPM_4 = ppm(4, Z8_MARKER)
LEAST_ERRORS = 100
MODEL_TIMES_LONGER = 8
# The cases count 200 errors or more, so that this ratio is over three standard deviations.
TOLERANCE = 1.25
SYNC_TOLERANCE = 0.05  # of all frames, where a case is about symbol errors


@dataclass(frozen=True)
class Case:
    """A link whose error rate depends strongly on `option`, a channel's field or the threshold."""

    option: str
    channel: Channel
    scheme: object
    decode: str
    slots: int
    slot_rate_hz: float | None
    threshold: float | None = None
    rate: str = "ser"

    @property
    def frames(self):
        return self.slots // load_scheme(self.scheme).frame_slots

    def emulated(self):
        setup = BoardSetup(threshold=self.threshold)
        return self._run(measure, self.frames, port="emu://", setup=setup)

    def modelled(self, times_longer=MODEL_TIMES_LONGER):
        return self._run(simulate, times_longer * self.frames, threshold=self.threshold)

    def without_option(self):
        """The same case with its option at the default, and without those that need it."""
        if self.option == "threshold":
            return replace(self, threshold=None)
        names = [self.option, *NEEDED_BY.get(self.option, ())]
        defaults = {name: getattr(Channel(), name) for name in names}
        return replace(self, channel=replace(self.channel, **defaults))

    def _run(self, command, frames, **options):
        options |= {"decode": self.decode, "slot_rate_hz": self.slot_rate_hz}
        return command(self.scheme, channel=self.channel, frames=frames, seed=1, **options)


NEEDED_BY = {
    "photons": ["background"],
    "flicker": ["flicker_hz"],
    "block_rate": ["block_slots"],
    "scintillation": ["fade_slots"],
    "gamma_gamma": ["fade_slots"],
    "front_end": ["distance"],
}


def case(decode, option, scheme=PPM_4, *, slots=24_000, slot_rate_hz=None, **options):
    others = {name: options.pop(name) for name in ("threshold", "rate") if name in options}
    return Case(option, Channel(**options), scheme, decode, slots, slot_rate_hz, **others)


hard = partial(case, "host", slot_rate_hz=1e6)
soft = partial(case, "soft", slot_rate_hz=125e3, slots=16_000)

GRID = [
    hard("flip", flip=0.06),
    hard("miss", miss=0.2),
    hard("false_pulse", "aeppm-16", false_pulse=0.32, slots=48_000),
    hard("snr_db", snr_db=9),
    hard("ebn0_db", "ppm-8", ebn0_db=7.5),
    hard("optical_snr_db", "ook", optical_snr_db=3),
    hard("photons", photons=1.7),
    hard("photons_per_bit", "ppm-16-guard", photons_per_bit=0.4),
    hard("dead_slots", "mppm-32", photons=5, background=0.05, dead_slots=1.3),
    hard("gamma_gamma", gamma_gamma=(4, 4), fade_slots=3),
    hard("background", photons=5, background=1),
    hard("bandwidth", bandwidth=350e3, snr_db=13, slots=32_000),
    hard("ambient", ambient=0.25, snr_db=14),
    hard("ambient", ambient=0.03, photons=4),
    hard("flicker", flicker=0.4, flicker_hz=5e3, snr_db=15),
    hard("block_rate", block_rate=0.05, block_slots=4),
    hard("block_slots", block_rate=0.1, block_slots=2),
    hard("slip", "default", slip=3e-3, slots=100_000, rate="sync_error_rate"),
    hard("clock_offset", clock_offset=-5000, stretch=-0.38, jitter=0.08),
    hard("stretch", stretch=-0.35, jitter=0.08, slots=80_000),
    hard("stretch", stretch=0.4, jitter=0.12),
    hard("jitter", jitter=0.08, stretch=-0.42),
    hard("jitter", jitter=0.2, slots=80_000),
    hard("blocked", blocked=True, slots=2000, rate="sync_error_rate"),
    hard("scintillation", scintillation=0.4, fade_slots=3),
    hard("fade_slots", "eppm-8", scintillation=1, fade_slots=1, slots=60_000),
    hard("front_end", front_end="fast", distance=0.922),
    hard("front_end", front_end="breadboard", distance=1.38),
    hard("distance", front_end="fibre", distance=93, flicker=0.5),
    hard("distance", front_end="ir", distance=8.8, ambient=1, slot_rate_hz=None, slots=4000),
    hard("threshold", front_end="breadboard", distance=3.9, threshold=1.573),
    soft("flip", flip=0.08),
    soft("miss", miss=0.25, snr_db=14),
    soft("false_pulse", "eppm-8", false_pulse=0.36, photons=6, background=0.2, slots=20_000),
    soft("snr_db", snr_db=6),
    soft("ebn0_db", "ppm-8", ebn0_db=4),
    soft("photons", "aeppm-16", photons=2, background=0.9, slots=20_000),
    soft("background", photons=4, background=2),
    soft("bandwidth", bandwidth=25e3, snr_db=12),
    soft("ambient", ambient=0.5, photons=4),
    soft("flicker", flicker=4, flicker_hz=500, snr_db=14),
    soft("flicker_hz", flicker=0.6, flicker_hz=21e3, snr_db=14),
    soft("block_rate", block_rate=0.06, block_slots=4, snr_db=14),
    soft("stretch", stretch=0.7, snr_db=12),
    soft("jitter", jitter=0.3, snr_db=12, slot_rate_hz=100e3),
    soft("scintillation", scintillation=1, fade_slots=5, snr_db=11),
    soft("dead_slots", photons=6, background=0.3, dead_slots=0.7),
    soft("front_end", front_end="breadboard", distance=3.6),
    soft("front_end", front_end="fast", distance=2.4),
]


def marked(case):
    quick = (case.option, case.decode) in {("photons", "host"), ("bandwidth", "host")}
    name = "-".join([case.decode, case.option, *map(str, case.channel.changes().values())])
    return pytest.param(case, id=name, marks=() if quick else pytest.mark.slow)


def agree(one, other):
    """Whether two rates are alike. A run that delivered no symbol has no symbol error rate."""
    if one is None or other is None:
        return False
    return one.value <= TOLERANCE * other.value and other.value <= TOLERANCE * one.value


def follows(result):
    return not any("cannot follow" in warning for warning in result.warnings)


def test_every_option_has_a_case():
    assert {case.option for case in GRID} == {"threshold", *(spec.name for spec in fields(Channel))}


@pytest.mark.parametrize("case", [marked(case) for case in GRID])
def test_the_emulator_agrees_with_the_model_and_only_with_its_option(case):
    emulated, modelled = case.emulated(), case.modelled()
    assert (emulated.frames_sent, emulated.overruns) == (case.frames, 0)
    assert follows(modelled)
    rate = getattr(emulated, case.rate)
    lost_frames = emulated.frames_sent - emulated.frames_delivered
    assert (emulated.symbol_errors if case.rate == "ser" else lost_frames) >= LEAST_ERRORS
    assert agree(rate, getattr(modelled, case.rate))
    assert abs(emulated.sync_error_rate.value - modelled.sync_error_rate.value) < SYNC_TOLERANCE
    assert not agree(rate, getattr(case.without_option().modelled(times_longer=2), case.rate))


def theory_of(case):
    return predict_ser(case.scheme, case.channel, soft=case.decode == "soft")


@pytest.mark.parametrize("case", [marked(case) for case in GRID if theory_of(case)])
def test_the_model_agrees_with_theory_where_there_is_one(case):
    theory, modelled = theory_of(case), case.modelled().ser.value
    assert modelled <= 1.1 * theory.value
    assert modelled >= theory.value / 1.1 or not theory.exact


@pytest.mark.slow
def test_short_jittered_pulses_are_missed_equally_often():
    """A pulse that ends before it is read still moves the clock, which spares the next ones."""
    case = hard("stretch", "default", stretch=-0.35, jitter=0.08, slots=150_000)
    emulated, modelled = case.emulated().missed_pulse_rate, case.modelled().missed_pulse_rate
    assert emulated.value == pytest.approx(modelled.value, rel=0.08)


@pytest.mark.parametrize("slot_rate_hz", [2e3, 5e6])
def test_the_two_comparators_switch_alike_through_pole_droop_and_hysteresis(slot_rate_hz):
    channel, rng = Channel(front_end="breadboard", distance=0.9), np.random.default_rng(1)
    circuit, lights = Circuit.of(channel), rng.random(8000) ** 3
    detector = Detector(Wiring(channel=channel), np.random.SeedSequence(1))
    detector.threshold_v, detector._noise_v = 1.65, 0
    for slot, light in enumerate(lights.tolist()):
        detector.step(slot * 1e9 / slot_rate_hz, light)
    edges_ns, highs = np.array(detector.edges).T

    times = rng.uniform(7000, 7999, 5000)
    emulated = highs[edges_ns.searchsorted(times * 1e9 / slot_rate_hz) - 1]
    volts = circuit.dark_v + circuit.pulse_v * lights
    waveform = Waveform(circuit, slot_rate_hz, np.arange(8000.0), volts, 0)
    assert 0.05 < emulated.mean() < 0.5
    assert np.mean(Comparator(waveform, 1.65).read(times) == emulated) > 0.998


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"block_rate": 3e-4}, {"scintillation": 0.5}])
def test_one_seed_gives_both_the_same_outages(options):
    """Intervals under outages are wide, but this comparison has no luck in it."""
    given = {"channel": Channel(**options), "frames": 4000, "seed": 1}
    emulated, modelled = measure("ppm-8", port="emu://", **given), simulate("ppm-8", **given)
    assert emulated.sync_error_rate.value > 0.05
    assert emulated.sync_error_rate.value == pytest.approx(modelled.sync_error_rate.value, rel=0.25)


@pytest.mark.slow
def test_slips_cost_as_many_locks_and_false_locks():
    case = hard("slip", "default", slip=3e-4, slots=208_000)
    emulated, modelled = case.emulated(), case.modelled()
    for name in ("lock_losses", "false_locks"):
        seen, expected = getattr(emulated, name), getattr(modelled, name) / MODEL_TIMES_LONGER
        assert stats.poisson.cdf(seen, expected / TOLERANCE) > 1e-4
        assert stats.poisson.sf(seen - 1, expected * TOLERANCE) > 1e-4


@pytest.mark.slow
def test_the_model_says_so_where_timing_recovery_slips():
    case = hard("jitter", "default", jitter=0.35, slots=78_000)
    emulated, modelled = case.emulated(), case.modelled()
    assert emulated.lock_losses > modelled.lock_losses
    assert not follows(modelled)
