import click

from pncd.service.config import load_settings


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
    settings = load_settings(file)
    from pncd.cli.node import launch

    launch(settings, reread=lambda: load_settings(file))
