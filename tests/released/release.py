"""The released code, taken from this checkout's history and built once into the user's cache.

`python -m tests.released.release` builds it and prints its folder. With that folder in PYTHONPATH, and from any
directory but the checkout, `python -m pncd` is the release.
"""

import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

COMMIT = "312dee6fde4f754fbb919453c555f94f68575e42"
CHECKOUT = Path(__file__).resolve().parents[2]
NEEDED = ("pncd", "csrc", "config", "systemd", "setup.py", "pyproject.toml", "README.md")


def _run(*command, **options):
    done = subprocess.run(command, capture_output=True, **options)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} failed: {done.stderr.decode(errors='replace')[-2000:]}")
    return done.stdout


def in_history():
    """False in a source archive and in a shallow clone."""
    if not shutil.which("git"):
        return False
    return subprocess.run(["git", "-C", CHECKOUT, "cat-file", "-e", COMMIT], capture_output=True).returncode == 0


def build():
    """The folder that holds the release's `pncd` package. Its dependencies are those of the running interpreter."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pncd").resolve()
    cache.mkdir(parents=True, exist_ok=True)
    folder = cache / f"{COMMIT[:12]}-{sys.implementation.cache_tag}-{os.uname().machine}"
    with open(cache / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # tests that run side by side wait for one build
        if not (folder / "built").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            _run("tar", "-x", "-C", folder, input=_run("git", "-C", CHECKOUT, "archive", COMMIT, *NEEDED))
            _run(sys.executable, "setup.py", "build_ext", "--inplace", cwd=folder)
            _run(sys.executable, "-m", "compileall", "-q", "pncd", cwd=folder)
            shutil.rmtree(folder / "build")
            (folder / "built").touch()
    return folder


if __name__ == "__main__":
    print(build())
