import click

from pncd.cli import complain
from pncd.service import sandbox
from pncd.service.config import dump_settings, load_settings
from pncd.service.hook import check_program
from pncd.service.keys import load_key
from pncd.service.signing import check_signer
from pncd.service.trustfile import load_trust


@click.command()
@click.argument("file", type=click.Path(readable=False))
def command(file: str) -> None:
    """Print a YAML file's settings as they are understood, with the defaults, or name the first mistake.

    The key files are read and the hook is looked for. For a file in /etc/pncd, a warning names each path that
    the systemd unit would not let the service use, and the fix. Nothing is started or changed.

    \b
    Example:
      pncd check /etc/pncd/sink.yaml
    """
    settings = load_settings(file)
    click.echo(dump_settings(settings))
    for obstacle in sandbox.foresee(file, settings):
        complain(f"warning: {obstacle}")
    if settings.key_file:
        load_key(settings.key_file)
    if settings.sign:
        check_signer(settings.sign)
    if settings.trust:
        load_trust(settings.trust)
    if settings.on_complete:
        check_program(settings.on_complete)
