"""Exported code in avr-gcc, the Arduino builder, simavr, CMake and PlatformIO."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from elftools.elf.elffile import ELFFile

import ppmlink
from ppmlink.design.library import receiver_ram_bytes
from ppmlink.modem.scheme import Scheme

ROOT = Path(__file__).parents[3]
AVR = ("avr-g++", "-mmcu=atmega328p", "-DF_CPU=16000000UL", "-Os", "-Wall", "-Wextra", "-Werror")
pytestmark = pytest.mark.slow

# This shows a frame on pin 3, then the symbols and mismatches that it gets after a flip of slot 0.
# Each bit is a pulse, which is long for a 1.
HEADER_PROGRAM = """
#include <avr/io.h>
#include <util/delay.h>
#include "tables.h"
static void show(uint16_t value, int bits) {
    for (; bits--; value >>= 1) {
        PORTD = 8;
        if (value & 1) _delay_us(10);
        PORTD = 0;
    }
}
int main() {
    static uint16_t symbols[PPM_SYMBOLS_PER_FRAME];
    static uint8_t frame[PPM_FRAME_SLOTS];
    DDRD = 8;
    for (int s = 0; s < PPM_SYMBOLS_PER_FRAME; s++) symbols[s] = PPM_ALPHABET - 1 - s % 8;
    ppm_encode_frame(symbols, frame);
    for (uint8_t slot : frame) show(slot, 1);
    frame[0] ^= 1;
    for (uint16_t &symbol : symbols) symbol = 0;
    ppm_decode_frame(frame, symbols);
    for (uint16_t symbol : symbols) show(symbol, 16);
#if PPM_ZERO_COUNT
    show(ppm_marker_mismatches(frame), 1);
#endif
    for (;;) {}
}
"""


def run(*command, cwd, code=0):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr


def section_bytes(path, *names):
    with path.open("rb") as file:
        return sum(it["sh_size"] for it in ELFFile(file).iter_sections() if it.name in names)


def export(folder, scheme="paper-26"):
    ppmlink.write_tables(scheme, folder / "ppm_modem", file_format="library")
    return folder / "ppm_modem"


@pytest.fixture(scope="module")
def simulate(tmp_path_factory):
    """A function that runs a program on simavr, and returns the path of pin 3's trace."""
    if not Path("/usr/include/simavr").is_dir():
        pytest.skip("libsimavr-dev is not installed")
    folder = tmp_path_factory.mktemp("simavr")
    source = Path(__file__).with_name("uno.c")
    run("gcc", source, "-I/usr/include/simavr", "-lsimavr", "-o", "uno", cwd=folder)

    def trace(program, milliseconds):
        run(folder / "uno", program, program.with_suffix(".vcd"), str(milliseconds), cwd=folder)
        return program.with_suffix(".vcd")

    return trace


@pytest.mark.parametrize("name", ppmlink.builtin_names())
def test_the_default_header_runs_on_an_uno_with_no_table_in_ram(name, tmp_path, simulate):
    scheme = ppmlink.load_scheme(name)
    ppmlink.write_tables(scheme, tmp_path / "tables.h")
    (tmp_path / "main.cpp").write_text(HEADER_PROGRAM)
    run(*AVR, "-std=gnu++11", "main.cpp", "-o", "main.elf", cwd=tmp_path)
    assert section_bytes(tmp_path / "main.elf", ".data") == 0

    trace = simulate(tmp_path / "main.elf", 40).read_text()
    pulses = re.findall(r"#(\d+)\n1!\n#(\d+)\n0!", trace)
    bits = [int(int(end) - int(start) > 500) for start, end in pulses]
    frame = ppmlink.modulate(scheme, scheme.alphabet - 1 - np.arange(scheme.symbols_per_frame) % 8)
    flipped = frame ^ (np.arange(len(frame)) == 0)
    symbols = ppmlink.Decoder(scheme).decode(flipped[None])[0].ravel()
    wrong = [0 in scheme.zeros + scheme.ones] if scheme.zeros else []
    assert bits == [*frame, *(symbols[:, None] >> np.arange(16) & 1).ravel(), *wrong]


@pytest.mark.parametrize(
    ("every", "remedy"), [(3, "--format library"), (20, "a shorter frame or fewer codewords")]
)
def test_a_header_that_cannot_fit_an_uno_says_what_to_change(every, remedy, tmp_path):
    sync = {"kind": "marker", "sequence": [0, 9], "every": every}
    modulation = {"kind": "ppm", "slots": 1000, "symbols": 16}
    ppmlink.write_tables(
        Scheme.from_dict({"sync": sync, "modulation": modulation}), tmp_path / "t.h"
    )
    assert remedy in run(*AVR, "-fsyntax-only", "t.h", cwd=tmp_path, code=1)


def test_the_manuals_sketch_sends_a_message_from_a_simulated_uno(tmp_path, simulate, cli):
    sketch = export(tmp_path) / "examples" / "Send" / "Send.ino"
    manual = (ROOT / "docs" / "library.md").read_text(encoding="utf-8")
    assert sketch.read_text() in manual
    assert len(sketch.read_text().splitlines()) < 25
    (tmp_path / "build").mkdir()
    run(
        *("arduino-builder", "-fqbn", "arduino:avr:uno", "-tools", "/usr/bin"),
        *("-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"),
        # Debian 12's core uses this macro, which its compiler defines only for C.
        *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=9"),
        *("-libraries", tmp_path, "-build-path", tmp_path / "build", sketch),
        cwd=tmp_path,
    )
    program = tmp_path / "build" / "Send.ino.elf"
    assert section_bytes(program, ".text", ".data") < 3000
    assert section_bytes(program, ".bss", ".data") < 200
    outcome = cli("decode", str(simulate(program, 900)), "--scheme", "paper-26")
    assert outcome.out.endswith(": temp=21.5\n")
    assert outcome.out in manual


def test_an_uno_keeps_up_at_its_top_rate_with_no_carrier(tmp_path, simulate):
    sources = [*(export(tmp_path, "fast") / "src").glob("**/*.c")]
    (tmp_path / "main.c").write_text("""
        #include "ppm_uno.h"
        int main(void) {
            if (ppm_uno_begin(21000, 0) || ppm_uno_begin(30, 0)) return 1;
            if (ppm_uno_begin(1500, 38)) return 1;
            ppm_uno_begin(20000, 0);
            for (;;) ppm_send("\\0\\xff at the top rate", 18);
        }""")
    run("avr-gcc", *AVR[1:], "-Ippm_modem/src", "main.c", *sources, "-o", "main.elf", cwd=tmp_path)
    decoded = ppmlink.decode_recording(simulate(tmp_path / "main.elf", 200), "fast")
    assert [it.payload for it in decoded.packets] == [b"\0\xff at the top rate"] * 4
    assert decoded.slot_rate_hz == pytest.approx(20_000, rel=1e-4)


def test_the_receiver_on_an_uno_stops_the_build_with_its_reason(tmp_path):
    export(tmp_path)
    (tmp_path / "main.cpp").write_text('#include "ppm_modem.h"\nppm_packet_t packet;\n')
    error = run(*AVR, "-Ippm_modem/src", "-c", "main.cpp", cwd=tmp_path, code=1)
    assert "the_receiver_needs_a_32_bit_processor" in error


@pytest.mark.parametrize("name", ["paper-26", "marker"])
def test_the_receivers_ram_on_a_32_bit_arm_is_as_stated(name, tmp_path):
    sources = [it for it in export(tmp_path, name).glob("src/**/*.c") if it.stem != "ppm_send"]
    compiler = (sys.executable, "-m", "ziglang", "cc", "-target", "thumb-linux-musleabi", "-Os")
    (tmp_path / "all.c").write_text("".join(f'#include "{it.as_posix()}"\n' for it in sources))
    run(*compiler, "-fno-data-sections", "-c", "all.c", "-o", "all.o", cwd=tmp_path)
    spare = receiver_ram_bytes(ppmlink.load_scheme(name))
    spare -= section_bytes(tmp_path / "all.o", ".bss", ".data")
    assert 0 <= spare < 200


def test_cmake_adds_the_library_and_links_the_receivers_example(tmp_path):
    export(tmp_path)
    (tmp_path / "Arduino.h").write_text("""
        enum { LOW, INPUT_PULLUP, CHANGE };
        struct { void begin(long) {} void println(const char *) {} } Serial;
        unsigned long micros() { return 0; }
        int digitalRead(int) { return 0; }
        int digitalPinToInterrupt(int pin) { return pin; }
        void pinMode(int, int) {}
        void attachInterrupt(int, void (*)(), int) {}""")
    (tmp_path / "main.cpp").write_text("""
        #include "ppm_modem/examples/Receive/Receive.ino"
        int main() { setup(); onEdge(); loop(); return !ppm_send("x", 1); }""")
    (tmp_path / "CMakeLists.txt").write_text("""
        cmake_minimum_required(VERSION 3.13)
        project(mine CXX)
        add_subdirectory(ppm_modem)
        add_executable(mine main.cpp)
        target_include_directories(mine PRIVATE .)
        target_link_libraries(mine ppm_modem)""")
    run("cmake", "-B", "build", cwd=tmp_path)
    run("cmake", "--build", "build", cwd=tmp_path)
    run(tmp_path / "build" / "mine", cwd=tmp_path)


def test_platformio_accepts_both_manifests(tmp_path):
    from platformio.package.manifest.parser import ManifestParserFactory
    from platformio.package.manifest.schema import ManifestSchema

    folder = export(tmp_path)
    for name in ("library.json", "library.properties"):
        manifest = ManifestParserFactory.new_from_file(str(folder / name)).as_dict()
        assert (manifest["name"], manifest["version"]) == ("ppm_modem", ppmlink.__version__)
        manifest.pop("license", None)  # Checking it would download the list of licences.
        ManifestSchema().load_manifest(manifest)
