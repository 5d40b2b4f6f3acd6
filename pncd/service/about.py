"""Which pncd this is."""

from importlib import metadata


def version() -> str:
    try:
        return metadata.version("pncd")
    except metadata.PackageNotFoundError:
        return "unknown"
