"""The manual's examples run, and its links, commands and names exist."""

import importlib
import inspect
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import ppmlink
from ppmlink.cli.app import build_app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
COMMANDS = typer.main.get_command(build_app()).commands
FIGURE = re.compile(r"\d[\d,]* of [\d,]*\d|[\d.]+ (?:us|ms|kbit/s)|\d\.\d\d+(?:e-\d+)?")
LONG_EXAMPLES = {
    "bridge",
    "low-rates",
    "measuring",
    "range-test",
    "README",
    "files",
    "lab",
    "recordings",
    "scheme-file",
    "soft-decisions",
    "sweeps",
}


def blocks(page, *languages):
    found = re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"))
    return [(language, text) for language, text in found if language in languages]


def expected_figures(page):
    """Return the counts, rates and times that a lab's page tells its reader to expect."""
    text = " ".join(page.read_text(encoding="utf-8").split())
    return set(FIGURE.findall(" ".join(re.findall(r"What to expect\.(.*?)\*\*Explain", text))))


def by_name(pages, slow=()):
    cases = [
        pytest.param(page, marks=pytest.mark.slow if page.stem in slow else ()) for page in pages
    ]
    return pytest.mark.parametrize(
        "page", cases, ids=lambda page: page.relative_to(ROOT).as_posix()
    )


@by_name([page for page in PAGES if blocks(page, "sh", "python")], slow=LONG_EXAMPLES)
def test_examples_run(page, tmp_path, monkeypatch, capsys, cli):
    printed = ""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for language, text in blocks(page, "sh", "python"):
        if language == "python":
            importlib.invalidate_caches()
            exec(compile(text, page.name, "exec"), {})
            printed += capsys.readouterr().out
        elif re.fullmatch(r"(ppmlink [^|<>$\n]*\n)+", text := text.replace("\\\n", " ")):
            for line in text.splitlines():
                outcome = cli(*shlex.split(line, comments=True)[1:])
                assert outcome.code == 0, f"{line}\n{outcome.err}"
                printed += outcome.out
        elif sys.platform != "win32":
            prelude = f'ppmlink() {{ {shlex.quote(sys.executable)} -m ppmlink "$@"; }}\n'
            subprocess.run(["bash", "-eo", "pipefail", "-c", prelude + text], check=True)
    promised = expected_figures(page)
    assert len(promised) > 25 or page.stem != "lab"
    assert promised - set(FIGURE.findall(printed)) == set()


@by_name(PAGES)
def test_transcripts_use_real_commands_and_options(page):
    for _, text in blocks(page, "console"):
        for name, rest in re.findall(r"(?m)^(?:\$ )?ppmlink (\w+)([^|#\n]*)", text):
            known = {option for param in COMMANDS[name].params for option in param.opts}
            assert set(re.findall(r"(?<= )--[\w-]+", rest)) <= known | {"--help"}


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@by_name([*PAGES, ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("hardware/**/*.md"))])
def test_links_lead_somewhere(page):
    text = re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_contents_list_every_page():
    contents = (ROOT / "docs/README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.name})" not in contents] == ["README.md"]


@pytest.mark.slow
def test_the_commands_for_the_paper_run(cli):
    table = (ROOT / "docs/paper.md").read_text(encoding="utf-8")
    lines = re.findall(r"`((?:dss|ooc|show|schemes)\b[^`]*)`", table)
    assert len(lines) > 15
    assert [line for line in lines if cli(*line.split()).code] == []


def test_every_command_and_public_name_is_documented():
    commands = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    assert [name for name in COMMANDS if f"`{name}`" not in commands] == []
    table = (ROOT / "docs/python.md").read_text(encoding="utf-8").partition("| Job |")[2]
    listed = set(re.findall(r"`(\w+)`", table.partition("\n\n")[0]))
    functions = {name for name in ppmlink.__all__ if inspect.isroutine(getattr(ppmlink, name))}
    assert functions - listed == set()
    assert listed - set(ppmlink.__all__) == set()
    assert all(getattr(ppmlink, name).__doc__ for name in ppmlink.__all__)


def test_the_tour_names_real_files():
    tour = (ROOT / "docs/code.md").read_text(encoding="utf-8")
    for path in re.findall(r"`(\w+/[\w/.]*)`", tour):
        assert any((ROOT / base / path).exists() for base in ("", "host/ppmlink", "firmware")), path


def test_the_readmes_output_is_real(cli):
    (shown,) = [text for _, text in blocks(PAGES[0], "text")]
    outcome = cli("demo")
    assert outcome.code == 0
    assert shown in outcome.out


def test_help_loads_nothing_heavy():
    script = (
        "import json, sys; from ppmlink.cli.app import build_app; build_app();"
        "print(json.dumps(sorted(sys.modules)))"
    )
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    assert not {"numpy", "scipy", "pydantic", "construct", "matplotlib", "serial"} & set(loaded)
