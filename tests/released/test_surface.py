"""What programs were written against is still there."""

import os
import subprocess
import sys
from pathlib import Path

from tests.released.release import CHECKOUT


def surface(root):
    script = Path(__file__).with_name("surface.py")
    done = subprocess.run([sys.executable, script], env=os.environ | {"PYTHONPATH": str(root)}, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return set(done.stdout.decode().splitlines())


def test_every_released_flag_setting_and_name_remains(released):
    before, now = surface(released), surface(CHECKOUT)
    assert {"flag send --to with a value", "setting key_file", "name Decoder"} <= before
    assert "name Receiver" in now - before
    assert before - now == set()
