import os

import pytest

from tests.cli.processes import site  # noqa: F401
from tests.released import release


@pytest.fixture(scope="session")
def released():
    """The folder of the released package."""
    if not release.in_history():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"the release, {release.COMMIT}, is not in this checkout's history: run `git fetch --unshallow`")
    return release.build()
