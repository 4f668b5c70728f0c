"""The demonstration: two measurements on an emulated board, each with its exact error rate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ppmlink.channel.options import Channel
from ppmlink.channel.theory.predict import predict_ser
from ppmlink.linktest.board.measure import measure
from ppmlink.modem.scheme_file import load_scheme
from ppmlink.results.progress import Progress
from ppmlink.results.result import Result

SCHEME = "default"
_STEPS = (
    ("A clean link", Channel(), 1000),
    ("5% of slots flipped", Channel(flip=0.05), 3000),
)


@dataclass(frozen=True)
class DemoStep:
    """One measurement, and the exact symbol error rate for its channel."""

    title: str
    result: Result
    exact_ser: float

    def to_dict(self) -> dict[str, Any]:
        """The result's JSON object, with the title and the exact rate added."""
        return {"title": self.title, "exact_ser": self.exact_ser, **self.result.to_dict()}


def demo(
    *, seed: int = 1, on_progress: Callable[[Progress], None] | None = None
) -> Iterator[DemoStep]:
    """Measure the default scheme on the emulator, first clean and then in noise."""
    scheme = load_scheme(SCHEME)
    for title, channel, frames in _STEPS:
        result = measure(
            scheme,
            port="emu://",
            channel=channel,
            frames=frames,
            seed=seed,
            on_progress=on_progress,
        )
        theory = predict_ser(scheme, channel, soft=False)
        yield DemoStep(title, result, theory.value if theory else 0.0)
        if not result.complete:
            return
