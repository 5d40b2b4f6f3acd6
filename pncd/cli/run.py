import click

from pncd.service.config import load_settings
from pncd.service.sandbox import require_access
from pncd.service.settings import Settings


@click.command()
@click.argument("file", type=click.Path(readable=False))
def command(file: str) -> None:
    """Run the source, relay or sink that a YAML file describes.

    The file holds `role` and that role's flags, with _ for -. SIGHUP reads it again; if it has a mistake, the old
    settings stay. SIGTERM saves state and stops.

    \b
    Example:
      pncd run /etc/pncd/sink.yaml
    """
    settings = _read(file)
    from pncd.cli.node import launch

    launch(settings, reread=lambda: _read(file))


def _read(file: str) -> Settings:
    settings = load_settings(file)
    require_access(settings)
    return settings
