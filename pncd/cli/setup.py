import click

from pncd.cli import complain
from pncd.errors import printable
from pncd.service.install import hidden_part, install

_NEXT = """
Next, as root:
  systemd-sysusers && systemctl daemon-reload
  pncd keygen /etc/pncd/pncd.key      # or copy the other nodes' key there
  editor /etc/pncd/sink.yaml          # or relay.yaml, or source.yaml
  systemctl enable --now pncd@sink"""


@click.command()
@click.option(
    "--root", type=click.Path(file_okay=False), default="/", metavar="DIR", help="Write under DIR, not under /."
)
def command(root: str) -> None:
    """Write the systemd unit, with the path to this program, the sysusers file and example settings under /etc.

    The unit and the sysusers file are replaced, and settings that exist are kept. Nothing is started.

    \b
    Examples:
      sudo /opt/pncd/bin/pncd setup
      pncd setup --root preview
    """
    for path, written in install(root):
        click.echo(f"{'Wrote' if written else 'Kept '} {printable(str(path))}")
    click.echo(_NEXT)
    if hidden := hidden_part():
        complain(f"warning: the service's sandbox hides {hidden}; install pncd under /opt with the system's Python")
