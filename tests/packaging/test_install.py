"""Each way of installing gives a program that runs away from the checkout."""

import json
import shutil
import sys
import zipfile

import pytest

from ppmlink import uf2
from ppmlink.image import library_sources
from tests.packaging.workshop import edit_firmware, firmware_of, new_environment, run

pytestmark = pytest.mark.install


def build(checkout, kind):
    run(sys.executable, "-m", "hatchling", "build", "--target", kind, cwd=checkout)
    (product,) = (checkout / "dist").iterdir()
    return product


def git_url(checkout):
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for arguments in (["init"], ["add", "."], [*author, "commit", "-m", "Everything"]):
        run("git", *arguments, cwd=checkout)
    return f"git+{checkout.as_uri()}"


def test_the_wheel_holds_every_file_of_the_package_and_the_image(checkout, original_uf2):
    host = checkout / "host"
    files = {path.relative_to(host).as_posix() for path in host.rglob("*") if path.is_file()}
    path = build(checkout, "wheel")
    assert path.name.endswith("-py3-none-any.whl")
    with zipfile.ZipFile(path) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
        (entry_points,) = [name for name in wheel.namelist() if name.endswith("entry_points.txt")]
        assert b"pytest11" not in wheel.read(entry_points)
        assert b"the ppmlink authors" in wheel.read(entry_points[:-16] + "licenses/LICENSE")
        assert wheel.read("ppmlink/_firmware/ppmlink.uf2") == original_uf2
    built = {"ppmlink.uf2", "source-hash.txt", "ppm_protocol.py", "ppm_programs.py"}
    built |= {path.name for path in checkout.glob("firmware/micropython/*.py")}
    built |= {f"library/{name}" for name in library_sources()}
    assert packed == files | {f"ppmlink/_firmware/{name}" for name in built}


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_an_installed_package_runs_without_checkout_or_compiler(
    kind, checkout, original_uf2, offline_pip, tmp_path
):
    source = git_url(checkout) if kind == "git" else build(checkout, kind)
    programs = new_environment(tmp_path / "environment", source, variables=offline_pip)
    shutil.rmtree(checkout)
    for unneeded in ("ziglang", "sympy", "raptorq"):
        run(programs / "python", "-c", f"import {unneeded}", cwd=tmp_path, code=1)
    assert "Symbol errors" in run(programs / "ppmlink", "demo", cwd=tmp_path).stdout

    def ppmlink(*arguments):
        return json.loads(run(programs / "ppmlink", *arguments, "--json", cwd=tmp_path).stdout)

    assert firmware_of(programs / "ppmlink", cwd=tmp_path)[1] == original_uf2
    assert "uaccess" in ppmlink("devices", "--udev-rule")["udev_rule"]
    assert ppmlink("devices", "--port", "emu://")["boards"][0]["up_to_date"]
    result = ppmlink("measure", "--port", "emu://", "--frames", "200", "--log", "runs.log")
    assert (result["source"], result["complete"], result["symbol_errors"]) == ("emulator", True, 0)
    assert len(ppmlink("report", "runs.log", "--output", "report.html")["runs"]) == 1
    ppmlink("tables", "default", "--format", "library", "--output", "modem")
    assert "sync_step" in (tmp_path / "modem/src/core/sync.c").read_text(encoding="utf-8")


def test_make_sets_up_an_editable_install_that_follows_the_sources(
    checkout, original_uf2, offline_pip
):
    def make(**changes):
        code = 2 if changes else 0
        command = ("make", "firmware", f"PYTHON={sys.executable}")
        return run(*command, cwd=checkout, variables=offline_pip | changes, code=code).stderr

    product = checkout / "build" / "ppmlink.uf2"
    assert "set-up failed" in make(PIP_FIND_LINKS=checkout.as_uri())
    assert "Installing" in make()
    assert product.read_bytes() == original_uf2

    edit_firmware(checkout)
    assert "Installing" not in make()
    assert b"altered" in uf2.unpack(product.read_bytes())

    with (checkout / "pyproject.toml").open("a") as stream:
        stream.write("\n")
    assert "Installing" in make()
    run(checkout / ".venv/bin/python", "-m", "pip", "uninstall", "--yes", "typer", cwd=checkout)
    assert "Installing" in make()

    checkout = checkout.rename(checkout.with_name("moved"))
    assert "Creating" in make(PIP_FIND_LINKS=checkout.as_uri())


def test_make_leaves_a_folder_that_is_not_an_environment(checkout):
    sources = sorted((checkout / "firmware").rglob("*"))
    failure = run("make", "firmware", "VENV=firmware", cwd=checkout, code=2)
    assert "not a virtual environment" in failure.stderr
    assert sorted((checkout / "firmware").rglob("*")) == sources
