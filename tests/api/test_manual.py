"""The programs on the library's page. tests/coding runs its interactive examples."""

import re
import subprocess
import sys
from pathlib import Path

from tests.cli.processes import PATIENCE

PAGE = (Path(__file__).parents[2] / "docs/library.md").read_text()


def test_each_program_prints_what_the_page_shows(tmp_path):
    examples = re.findall(r"(?s)```python\n(.*?)```\s*```text\n(.*?)```", PAGE)
    assert len(examples) == PAGE.count("```python") > 0
    for program, output in examples:
        command = [sys.executable, "-X", "dev", "-c", program]  # which reports whatever is left open
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE)
        assert (done.returncode, done.stdout) == (0, output), done.stderr
        assert "Warning" not in done.stderr
