"""Runs our program on a board with stock MicroPython, from RAM, through its raw REPL.

The raw REPL is the form of the prompt that is meant for programs: it takes a block of code, runs
it, and returns the output. Each module is shortened before it is sent, since the board takes time
and memory for every character that it compiles.

mpremote cannot do this job, because it opens the port itself and waits by the wall clock, whereas
an emulated board runs only while it is read.
"""

import ast
import contextlib
import re
from pathlib import Path

from ppmlink import image
from ppmlink.device import framing
from ppmlink.device.backend import prompt_slowness
from ppmlink.device.connection import Connection
from ppmlink.device.protocol import MAGIC, Kind
from ppmlink.errors import InputError, LinkError, option

_VIPER = "micropython.viper"

OLDEST_VERSION = (1, 23)
"""`rp2.DMA` came with version 1.22, and can use a state machine's FIFO from 1.23."""

# These are Ctrl-A, Ctrl-B, Ctrl-C and Ctrl-D, which control the prompt.
_RAW, _FRIENDLY, _INTERRUPT, _RUN = b"\x01", b"\x02", b"\x03", b"\x04"
_BANNER = b"raw REPL; CTRL-B to exit\r\n>"
_LISTENING = b"ppmlink is listening"
# This is how the C firmware's reply with token 0xffff looks on the wire.
_IDENTITY = b"\xff\xff" + MAGIC.rstrip(b"\0")
_TRACEBACK = b"Traceback (most recent call last):"
# The zeros complete any message that our program was in the middle of reading. There are many,
# because some hosts lose their second USB packet.
_STOP = bytes(256) + b"\r" + 2 * _INTERRUPT
_PROMPT_ATTEMPTS, _PROMPT_WAIT_S = 6, 0.5
_TIMEOUT_S = 10  # The board's boot.py may take a while.
_ABOUT = "import sys; print(sys.platform, *sys.implementation.version[:3])"
# MicroPython cannot make an empty module, but imports from a class just as well. Collecting garbage
# first keeps the modules close together, which leaves one large block for the rings and the queue.
_INSTALLER = """
import gc
def install(name, size):
 gc.collect()
 names = {'__name__': name}
 exec(sys.stdin.buffer.read(size), names)
 sys.modules[name] = type(name, (), names)
"""
_START = "import ppm_main; ppm_main.run()"


class _Stripper(ast.NodeTransformer):
    """Removes docstrings, annotations and `TYPE_CHECKING` blocks from a syntax tree."""

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return (
            None if isinstance(node.value, ast.Constant) else node
        )  # A bare constant is a docstring.

    def visit_If(self, node: ast.If) -> ast.AST | None:
        return None if ast.unparse(node.test) == "TYPE_CHECKING" else self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        return node.value and ast.copy_location(ast.Assign([node.target], node.value), node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        # Viper compiles the annotations, so they must stay.
        if _VIPER not in map(ast.unparse, node.decorator_list):
            node.returns = None
            for argument in ast.walk(node.args):
                if isinstance(argument, ast.arg):
                    argument.annotation = None
        self.generic_visit(node)
        node.body = node.body or [ast.Pass()]
        return node


def compact(source: str) -> str:
    """Return `source` without comments, docstrings and annotations, indented by one space."""
    text = ast.unparse(_Stripper().visit(ast.parse(source)))
    return re.sub(r"(?m)^(    )+", lambda found: " " * (len(found[0]) // 4), text) + "\n"


class AtPromptError(InputError):
    """The port has MicroPython on it, and our program is not running there."""

    def __init__(self, port: str) -> None:
        super().__init__(
            f"{port.partition('?')[0]} runs MicroPython; give "
            f"{option('BoardSetup.micropython', True)} to use it as it is, or hold BOOTSEL while "
            "you plug it in and run `ppmlink flash`"
        )


class Repl:
    """A client for MicroPython's raw REPL. Call `leave` at the end, even if `load` failed."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._received = b""
        self._entered = False
        slowness = prompt_slowness(connection.name)
        self._prompt_wait_s, self._timeout_s = slowness * _PROMPT_WAIT_S, slowness * _TIMEOUT_S

    def load(self) -> bool:
        """Install and start our program, or return False at once if the C firmware answers."""
        if not self.enter():
            return False
        for path in image.micropython_paths():
            self.install(path)
        self._connection.write(_START.encode() + _RUN)
        if not self._await(self._timeout_s, _LISTENING, _RUN + b">"):
            raise self._silence()
        if _LISTENING not in self._received:
            raise _failure(self._connection.name, self._received)
        return True

    def enter(self) -> bool:
        """Stop the board's program and prepare for `install`; return False for the C firmware."""
        self._connection.raise_dtr()  # Without it, MicroPython drops what it cannot send at once.
        if not self._find_prompt():
            return False
        self._soft_reset()
        self._check_version(self.execute(_ABOUT))
        self.execute(_INSTALLER)
        return True

    def leave(self) -> None:
        """Stop our program, remove it from RAM, and return to the ordinary prompt."""
        if self._entered:
            self._entered = False
            with contextlib.suppress(LinkError):
                self._received = b""
                self._connection.write(_STOP)
                # Only the banner shows that the raw REPL is ready for a new command.
                for _ in range(_PROMPT_ATTEMPTS):
                    self._connection.write(b"\r" + _INTERRUPT + _RAW)
                    if self._await(self._prompt_wait_s, _BANNER):
                        self._soft_reset()
                        self._exchange(_FRIENDLY, b">>> ")
                        return

    def _find_prompt(self) -> bool:
        """Return True if the raw REPL answers, and False if the C firmware does."""
        identify = framing.encode(Kind.IDENTIFY, 0xFFFF)
        self._entered = True
        for _ in range(_PROMPT_ATTEMPTS):
            self._connection.write(_STOP + identify + b"\r" + _INTERRUPT + _RAW)
            if found := self._await(self._prompt_wait_s, _BANNER, _IDENTITY):
                self._entered = found == _BANNER
                return self._entered
        self._entered = False
        raise LinkError(
            f"no MicroPython prompt answers on {self._connection.name}; close any program that "
            "uses the board, such as Thonny, then replug it and run again"
        )

    def _soft_reset(self) -> None:
        """Free the earlier program's pins, timers and memory. The raw REPL skips main.py."""
        self._exchange(_RUN, b"soft reboot")
        self._exchange(b"", _BANNER)

    def _check_version(self, about: str) -> None:
        platform, *numbers = about.split()
        name, oldest = self._connection.name, ".".join(map(str, OLDEST_VERSION))
        if platform != "rp2":
            raise LinkError(
                f"{name} runs MicroPython for {platform}, which has no PIO; use a Raspberry Pi "
                "Pico, or another board with an RP2040 or RP2350"
            )
        if tuple(map(int, numbers)) < OLDEST_VERSION:
            raise LinkError(
                f"{name} runs MicroPython {'.'.join(numbers)}, which is too old for rp2.DMA with "
                f"a state machine; install MicroPython {oldest} or later, or run `ppmlink flash`"
            )

    def install(self, path: Path) -> None:
        """Load the file at `path` into the board's RAM as a module."""
        source = compact(path.read_text(encoding="utf-8")).encode()
        self.execute(f"install({path.stem!r}, {len(source)})", source)

    def execute(self, code: str, given: bytes = b"") -> str:
        """Run `code` on the board with `given` as its standard input, and return its output."""
        self._received = b""
        self._exchange(code.encode() + _RUN + given, b"OK")
        printed, error, _ = self._exchange(b"", _RUN + b">").split(_RUN, 2)
        if error:
            raise _failure(self._connection.name, error)
        return printed.decode(errors="replace")

    def _exchange(self, data: bytes, ending: bytes) -> bytes:
        """Send `data`, and return the answer up to and including `ending`."""
        self._connection.write(data)
        if not self._await(self._timeout_s, ending):
            raise self._silence()
        answer, _, self._received = self._received.partition(ending)
        return answer + ending

    def _await(self, duration_s: float, *texts: bytes) -> bytes | None:
        """Return the first of `texts` that arrives within `duration_s`, or None."""
        deadline_s = self._connection.waited_s + duration_s
        while not (found := next((text for text in texts if text in self._received), None)):
            if self._connection.waited_s >= deadline_s:
                break
            self._received += self._connection.read()
        return found

    def _silence(self) -> LinkError:
        return LinkError(
            f"MicroPython on {self._connection.name} has stopped answering; "
            "replug the board, and run again"
        )


def explain_silence(connection: Connection) -> None:
    """Raise an error if a command went unanswered because it reached MicroPython's prompt."""
    text = connection.last_bytes
    if _TRACEBACK in text and connection.has_answered:
        raise _failure(connection.name, text[text.index(_TRACEBACK) :])
    if _BANNER in text or (b">>> " in text and not connection.has_answered):
        with contextlib.suppress(LinkError):
            # Our command's bytes switched the prompt to raw mode, so switch it back.
            connection.write(_INTERRUPT + _FRIENDLY)
            connection.read()
        raise AtPromptError(connection.name)


def _failure(port: str, traceback: bytes) -> LinkError:
    """Return an error that quotes the exception in a MicroPython traceback."""
    found = re.search(rb"^\w*(Error|Exception|Interrupt)\b[^\r\n]*", traceback, re.MULTILINE)
    reason = (found[0] if found else traceback.strip()[-80:]).decode(errors="replace")
    return LinkError(
        f"our program failed in MicroPython on {port} ({reason}); check that its boot.py leaves "
        "the memory, PIO 0 and four DMA channels free"
    )
