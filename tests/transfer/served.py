"""Runs `ppmlink` in processes of its own, against a served pair of emulated boards."""

import contextlib
import json
import subprocess
import sys

PPMLINK = [sys.executable, "-m", "ppmlink"]
WAIT_S = 600


@contextlib.contextmanager
def started(*command, **options):
    """A process that is ended, if it still runs, when the block is left."""
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE} | options
    with subprocess.Popen([str(it) for it in command], **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def duplex(*options):
    """The ports of two boards that light each other."""
    command = *PPMLINK, "emulate", "--pair", "--duplex", "--pty", "--json", "--seed", 1, *options
    with started(*command) as emulator:
        ports = json.loads(emulator.stdout.readline())
        yield ports["port"], ports["rx_port"]
