"""Where the deployment files are, how to break a copy of one, and how to run a validator."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.servers.process import missing

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def run(*command, **options):
    """With both outputs in `stdout`."""
    words = [str(word) for word in command]
    return subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)


def succeed(*command, **options):
    done = run(*command, **options)
    assert done.returncode == 0, done.stdout
    return done.stdout


def replaced(text, old, new):
    assert old in text
    return text.replace(old, new)


def edited_copy(path, folder, old, new):
    copy = folder / path.name
    copy.write_text(replaced(path.read_text(), old, new))
    return copy


def find_script(name, package):
    """A program from PyPI, whether or not the virtual environment is active."""
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return shutil.which(name, path=folders) or missing(f"{name} (PyPI package {package})")
