"""The printed form of a link test's result, and the exit code that goes with it."""

from typing import TYPE_CHECKING

from ppmlink.cli.output import print_outcome, tell
from ppmlink.errors import INTERRUPTED
from ppmlink.text import printable

if TYPE_CHECKING:
    from ppmlink.results.result import Result


def result_lines(result: "Result") -> list[str]:
    """Return the result as plain text, which can be pasted into a lab book."""
    from ppmlink.results import wording

    rows = wording.result_rows(result) + wording.detail_rows(result)
    lines = [f"{name:14} {printable(text)}" for name, text in rows]
    if wording.sent_only(result):
        return lines
    sampled = result.estimate == wording.SAMPLED
    return [*lines, *(wording.SAMPLED_KEY if sampled else wording.INTERVALS_KEY)]


def _carried_frames(result: "Result") -> bool:
    """True if a frame was delivered, or if a lone sender, which cannot know that, sent one."""
    return bool(result.frames_delivered or (result.frames_sent and result.sync_error_rate is None))


def show_result(result: "Result", as_json: bool) -> None:
    """Print the result to stdout, and its warnings and error to stderr."""
    print_outcome(result, result_lines(result), as_json)
    if result.error:
        tell(f"error: {result.error}")
    elif result.complete and not _carried_frames(result):
        remedy = "weaken the channel options"
        if result.source == "board":
            remedy = "check the light path with `ppmlink doctor` and `ppmlink aim`"
        if not result.frames_sent:
            remedy = "run for longer"
        tell(f"error: no frame was delivered; {remedy}")


def exit_code(result: "Result") -> int:
    """Return 0 if the run finished on a live link and passed any target.

    Otherwise the code is 130 if the run was interrupted, and 1 if it was not.
    """
    if result.interrupted:
        return INTERRUPTED
    done = result.complete and _carried_frames(result) and not result.error
    return 0 if done and result.verdict in (None, "pass") else 1
