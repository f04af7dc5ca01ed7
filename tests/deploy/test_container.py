"""Builds the image without a Docker engine or an image registry, and runs it.

The base is this machine's own Debian release from its apt mirror, with wheels from its pip settings.
Each container gets a network namespace of its own, so that it can listen on all interfaces.
"""

import json
import os
import platform
import shutil
import signal
import sys
import tomllib
from contextlib import contextmanager

import psutil
import pytest

from tests.deploy.files import ROOT, run, succeed
from tests.servers.daemon import write_config
from tests.servers.process import Process, find_program, missing, wait_until

pytestmark = [pytest.mark.container, pytest.mark.timeout(1800)]

FETCH = """
import http.client, sys
connection = http.client.HTTPConnection("127.0.0.2", 9817, timeout=20)
connection.request("GET", sys.argv[1])
response = connection.getresponse()
print(response.status, response.read().decode())
"""


def make_root_filesystem(folder):
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    apt = find_program("apt-get", package="apt")
    mirrors = succeed(apt, "indextargets", "--format", "$(REPO_URI)", f"Codename: {release}", "Label: Debian")
    assert mirrors.split(), "apt knows no Debian mirror; run apt-get update"
    debootstrap = find_program("debootstrap", package="debootstrap")
    succeed(debootstrap, "--variant=minbase", "--include=python3-venv", release, folder, mirrors.split()[0])
    shutil.rmtree(folder / "var/cache/apt/archives")


def add_wheels(folder):
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extras = pyproject["project"]["optional-dependencies"]
    wanted = [*pyproject["build-system"]["requires"], *pyproject["project"]["dependencies"]]
    wanted += [*extras["postgres"], *extras["mysql"], *extras["apprise"]]
    # For Debian's Python, which the base has too, and not for the one that runs the tests.
    pip = [sys.executable, "-m", "pip", "--python", "/usr/bin/python3"]
    succeed(*pip, "download", "-c", ROOT / "constraints.txt", "--dest", folder / "wheels", *wanted)
    (folder / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")


class Image:
    def __init__(self, folder):
        self.folder = folder
        self.buildah = [find_program("buildah", package="buildah"), "--storage-driver=vfs"]
        self.buildah += [f"--root={folder / 'storage'}", f"--runroot={folder / 'run'}"]
        self.ip = find_program("ip", package="iproute2")

    def build(self):
        base = self.folder / "base"
        make_root_filesystem(base)
        add_wheels(base)
        succeed(*self.buildah, "from", "--name=base", "scratch")
        succeed(*self.buildah, "add", "base", base, "/")
        succeed(*self.buildah, "config", "--env=PATH=/usr/sbin:/usr/bin:/sbin:/bin", "base")
        succeed(*self.buildah, "commit", "--format=docker", "--rm", "base", "base")
        options = ["--isolation=chroot", "--pull-never", "--format=docker", "--build-arg=BASE_IMAGE=base"]
        succeed(*self.buildah, "bud", *options, "--tag=rarewatch", ROOT)
        succeed(*self.buildah, "from", "--pull-never", "--name=container", "rarewatch")
        inspected = succeed(*self.buildah, "inspect", "--type=image", "rarewatch")
        self.config = json.loads(inspected)["Docker"]["config"]

    def command(self, *words, volumes=()):
        mounts = [f"--volume={volume}" for volume in volumes]
        return [*self.buildah, "run", "--isolation=chroot", *mounts, "container", "--", *words]

    @contextmanager
    def started(self, arguments, log, volumes=()):
        command = self.command(*self.config["Entrypoint"], *arguments, volumes=volumes)
        isolated = ["unshare", "--net", "sh", "-c", '"$0" link set lo up && exec "$@"', self.ip]
        container = Container([*isolated, *command], log)
        container.start(lambda: container.get("/-/ready").startswith("200"), timeout=240)
        try:
            yield container
        finally:
            container.stop()


class Container(Process):
    def beside(self, *command):
        return run("nsenter", f"--target={self.child.pid}", "--net", *command)

    def get(self, path):
        """Fetch from an address that a daemon bound only to 127.0.0.1 would not answer."""
        if os.readlink(f"/proc/{self.child.pid}/ns/net") == os.readlink("/proc/self/ns/net"):  # noqa: PTH115
            return ""
        return self.beside(sys.executable, "-c", FETCH, path).stdout

    def daemon(self):
        descendants = psutil.Process(self.child.pid).children(recursive=True)
        (found,) = [each for each in descendants if each.name() == "rarewatch"]
        return found


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    if os.geteuid() != 0:
        missing("a way to run debootstrap without root")
    image = Image(tmp_path_factory.mktemp("image"))
    try:
        image.build()
        yield image
    finally:
        shutil.rmtree(image.folder, ignore_errors=True)


def test_demo_serves_its_pages_on_all_interfaces_and_not_as_root(image, tmp_path):
    with image.started(["demo"], tmp_path / "log") as container:
        page = container.get("/")
        assert page.startswith("200") and "lon-nyc" in page
        assert container.get("/static/style.css").startswith("200")
        assert set(container.daemon().uids()) == {9817}
        health = container.beside(*image.command(*image.config["Healthcheck"]["Test"][1:]))
        assert health.returncode == 0 and "is healthy" in health.stdout
        container.daemon().send_signal(signal.SIGTERM)
        assert container.child.wait(30) == 0


def test_health_check_fails_without_a_daemon(image):
    health = run("unshare", "--net", *image.command(*image.config["Healthcheck"]["Test"][1:]))
    assert health.returncode == 1 and "does not answer" in health.stdout


def test_default_command_keeps_the_state_on_the_volume(image, tmp_path):
    config = tmp_path / "config"
    config.mkdir()
    (config / "empty.db").touch()
    monitor = {"kind": "snapshot", "query": "SELECT 0 AS failures, 9000 AS trials", "threshold": 0.01}
    write_config(config / "rarewatch.yaml", "sqlite:///empty.db", monitor)
    with image.started(image.config["Cmd"], tmp_path / "log", [f"{config}:/etc/rarewatch:ro"]) as container:
        wait_until(
            lambda: 'rarewatch_trials{monitor="m",window="snapshot"} 9000' in container.get("/metrics")
        )
    assert list(image.config["Volumes"]) == ["/var/lib/rarewatch"]
    # One copy, and in the folder that buildah made for the volume rather than in the container's own files.
    (state,) = image.folder.rglob("rarewatch.db")
    assert "buildah-volumes" in state.parts and state.stat().st_size > 0


def test_user_owns_the_volume_and_cannot_change_the_program(image):
    script = "test -w /var/lib/rarewatch && ! test -w /opt/rarewatch/bin/rarewatch && ! test -e /src"
    succeed(*image.command("sh", "-c", script))


def test_image_has_the_drivers(image):
    succeed(*image.command("python3", "-c", "import psycopg, pymysql, apprise"))
