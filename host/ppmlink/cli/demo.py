"""`ppmlink demo`: a link test on an emulated board, which needs no hardware."""

import typer

from ppmlink.cli import options
from ppmlink.cli.output import print_json, tell
from ppmlink.cli.views.result import exit_code

_RATES_SHOWN = 4
_NEXT_STEPS = "Next: ppmlink measure --port emu:// --flip 0.1, or with a Pico, ppmlink flash"


def command(seed: options.Seed = 1, as_json: options.Json = False) -> None:
    """Run the firmware on an emulated Pico, and compare its error rates with theory."""
    from ppmlink.design.description import frame_picture
    from ppmlink.linktest.demo import SCHEME, demo
    from ppmlink.modem.scheme_file import load_scheme
    from ppmlink.results.wording import INTERVALS_KEY, rate_rows, ratio_text

    say = tell if as_json else lambda text: print(text, flush=True)
    say("The real firmware on an emulated Pico; these figures are not from hardware.")
    say(
        f"Frame: {frame_picture(load_scheme(SCHEME))}  (0 and 1 are the marker; the rest, a symbol)"
    )
    steps = []
    for step in demo(seed=seed or 0):
        steps.append(step)
        say(f"\n{step.title} (exact symbol error rate: {ratio_text(step.exact_ser)})")
        for name, rate, counts in rate_rows(step.result)[:_RATES_SHOWN]:
            say(f"  {name:14} {rate:27} {counts}")
    last = steps[-1].result
    if as_json:
        runs = [step.to_dict() for step in steps]
        print_json({"source": last.source, "complete": last.complete, "runs": runs})
    else:
        say("\n".join(["", *INTERVALS_KEY, _NEXT_STEPS]))
    if last.error:
        tell(f"error: {last.error}")
    raise typer.Exit(exit_code(last))
