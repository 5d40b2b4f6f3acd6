from tests.cli.processes import site  # noqa: F401
