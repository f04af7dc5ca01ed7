"""rarewatch as a user installs it: away from the checkout, with no extra."""

import re
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.servers.daemon import Daemon

ROOT = Path(__file__).parents[1]

pytestmark = [pytest.mark.wheel, pytest.mark.timeout(600)]


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    venv.create(folder, with_pip=True)
    return folder / "bin" / "python"


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, **options)


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_installed_package_runs_the_demo_with_its_pages(origin, python, tmp_path):
    if origin == "wheel":
        # `build` makes the sdist, and then the wheel from that.
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT).check_returncode()
        (package,) = tmp_path.glob("*.whl")
    else:
        package = f"git+{ROOT.as_uri()}"
    run(python, "-m", "pip", "uninstall", "--yes", "rarewatch", cwd=tmp_path).check_returncode()
    installed = run(
        python, "-m", "pip", "install", "--no-compile", "--constraint", ROOT / "constraints.txt", package
    )
    assert installed.returncode == 0, installed.stderr

    demo = Daemon(["demo"], tmp_path / "log", cwd=tmp_path)
    demo.command[:3] = [str(python.with_name("rarewatch"))]
    demo.start()
    try:
        overview = demo.get("/").text
        assert "par-mad" in overview
        assert demo.get("/" + re.search(r'stylesheet" href="(?:\./)?([^"]+)', overview)[1]).status_code == 200
        assert "<svg" in demo.get("/monitors/link_ber/series", link="par-mad", speed="100G").text
    finally:
        demo.stop()

    rarewatch = python.with_name("rarewatch")
    assert run(rarewatch, "init", "slo", cwd=tmp_path).returncode == 0
    config = tmp_path / "rarewatch.yaml"
    config.write_text(re.sub(r"url: sqlite\S+", "url: postgres://127.0.0.1/noc", config.read_text()))
    refusal = run(rarewatch, "check", config)
    assert (refusal.returncode, "`postgres` extra" in refusal.stderr) == (3, True)
