from tests.cli.processes import site  # noqa: F401
from tests.netns.conftest import network, nodes  # noqa: F401
