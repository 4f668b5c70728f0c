"""The live page in a real browser, against the log of the same run."""

import json
import re
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

from ppmlink import load_log, load_scheme

pytestmark = pytest.mark.slow
PATIENCE_MS = 120_000


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        page, faults = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", faults.append)
        yield page
        assert faults == []


@pytest.fixture
def watch(page):
    started = []

    def start(*options):
        command = [sys.executable, "-m", "ppmlink", "watch", "--port", "emu://", "--no-browser"]
        started.append(subprocess.Popen([*command, "--json", *options], stdout=subprocess.PIPE))
        page.goto(json.loads(started[-1].stdout.readline())["url"])
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def test_the_lock_goes_and_returns_and_the_totals_are_the_logs(page, watch, tmp_path):
    program = watch("--flip", "0.05", "--seed", "1", "--log", tmp_path / "log.jsonl")
    lock, totals = page.locator("#lock"), page.locator("#totals td + td")
    expect(lock).to_contain_text("Locked")
    expect(page.locator("#source")).to_have_text("emulator, not hardware")
    expect(page.locator("#theory")).to_contain_text("6.52e-2")

    page.locator("#block").focus()
    page.keyboard.down("Space")
    expect(page.locator("#link")).to_contain_text("beam blocked")
    expect(totals.last).to_have_text(re.compile(r"([1-9][\d,]*) of \1 frames"))
    expect(lock).to_contain_text("No lock")
    page.keyboard.up("Space")
    expect(page.locator("#link")).not_to_contain_text("beam blocked")
    expect(lock).to_contain_text("Locked")

    page.locator("#slip").click()
    # A slip in the darkness between two frames costs neither, so only the lock is sure to show it.
    expect(page.locator("#events")).to_contain_text(re.compile("lock losses [1-9]"))
    page.locator("#stop").click()
    expect(page.locator("#notice")).to_contain_text("The run has ended")
    printed = json.loads(program.communicate()[0])

    runs = load_log(tmp_path / "log.jsonl")
    last = runs[-1].result
    assert totals.all_text_contents() == [
        f"{last.symbol_errors:,} of {last.symbols:,} symbols",
        f"{last.bit_errors:,} of {last.bits:,} bits",
        f"{last.frames_sent - last.frames_delivered:,} of {last.frames_sent:,} frames",
    ]
    assert (program.returncode, printed["symbol_errors"]) == (0, last.symbol_errors)
    assert last.lock_losses >= 1
    assert runs[-1].header.settings["slipped_by_hand"]
    blocked = [run for run in runs if run.header.settings["channel"].get("blocked")]
    assert {run.result.frames_delivered for run in blocked} == {0}
    assert runs[0] not in blocked


def test_a_name_is_shown_as_text_and_a_lost_program_is_reported(page, watch, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    text = load_scheme("paper-26").to_toml().replace('"paper-26"', f'"{name}"')
    (tmp_path / "mine.toml").write_text(text)
    program = watch("--scheme", tmp_path / "mine.toml")
    expect(page.locator("#link")).to_contain_text(name)
    assert page.locator("img").count() == 0
    page.locator("#scheme").select_option("ppm-8")
    expect(page.locator("#link")).to_contain_text("ppm-8")
    program.kill()
    expect(page.locator("#notice")).to_contain_text("no longer live")
