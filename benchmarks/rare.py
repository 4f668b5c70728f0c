"""The CPU time that importance sampling takes to bring every rate to ±10%, on one core.

In each case the named rate is near 1e-12. The script fails if a case misses the target.
"""

import os
import sys
import time

from ppmlink.channel.options import Channel

TARGET_S = 10
CASES = (
    ("ppm-16-ideal", "soft", "ser", Channel(snr_db=20.4)),
    ("ppm-16-ideal", "soft", "ser", Channel(snr_db=76, gamma_gamma=(8, 4))),
    ("paper-26", "host", "ser", Channel(flip=2e-7)),
    ("paper-26", "soft", "ser", Channel(photons=17, background=0.2)),
    ("paper-26", "soft", "ml_window_sync_error_rate", Channel(snr_db=20)),
    ("paper-26", "soft", "ser", Channel(snr_db=36, scintillation=0.2)),
    ("marker", "soft", "ser", Channel(snr_db=20.4)),
    ("ook", "soft", "ber", Channel(optical_snr_db=8.9)),
)
RATES = ("ser", "ber", "window_sync_error_rate", "ml_window_sync_error_rate")


def main() -> int:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # NumPy reads this when it is first imported.
    from ppmlink.linktest.model.simulate import simulate

    missed = False
    for scheme, decode, name, channel in CASES:
        started = time.process_time()
        result = simulate(scheme, channel=channel, decode=decode, rare=True, seed=1)
        seconds = time.process_time() - started
        rates = [rate for each in RATES if (rate := getattr(result, each)) and rate.value]
        widest = max(rate.high / rate.value - 1 for rate in rates)
        missed |= seconds > TARGET_S or widest > 0.1
        print(
            f"rare, {scheme}, {decode}, {channel.changes()}: {name} "
            f"{getattr(result, name).value:.2g}; {len(rates)} rates within ±{widest:.0%} in "
            f"{seconds:.1f} s of CPU (target {TARGET_S}; modelled)",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
