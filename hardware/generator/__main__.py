"""Simulate the front ends in ngspice and rewrite every file made from their descriptions."""

import argparse
import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path

from hardware.generator import board, description, ngspice, outputs


def main() -> None:
    argparse.ArgumentParser(prog="python -m hardware.generator", description=__doc__).parse_args()
    try:
        circuits = [description.load(name) for name in description.NAMES]
        for circuit in circuits:  # first, so that a deck that fails can be run by hand
            _write(outputs.decks(circuit))
        results = {circuit.name: ngspice.simulate(circuit) for circuit in circuits}
        for circuit in circuits:
            if circuit.board and (reason := board.missing_tools()):
                print(f"The {circuit.name} board and its Gerbers are left as they are: {reason}")
            elif circuit.board:
                _write(outputs.board_files(circuit))
                print(f"wrote build/hardware/{circuit.name}/placement.csv")
        _write(outputs.files(results))
    except (
        board.ToolError,
        description.DescriptionError,
        ngspice.SimulationError,
        tomllib.TOMLDecodeError,
    ) as error:
        sys.exit(f"Stopped: {error}")


def _write(contents: Mapping[Path, str | bytes]) -> None:
    for path, content in contents.items():
        data = content.encode() if isinstance(content, str) else content
        if not path.exists() or path.read_bytes() != data:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
            print("wrote", path.relative_to(description.HARDWARE.parent))


if __name__ == "__main__":
    main()
