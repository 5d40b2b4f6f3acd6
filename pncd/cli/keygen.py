import click

from pncd.errors import printable
from pncd.service.keys import create_key


@click.command()
@click.argument("file", type=click.Path(readable=False))
def command(file: str) -> None:
    """Write a new random key to FILE, which only you can read. An existing file is never overwritten.

    Copy the file to every node, by a way that you trust. Whoever holds it can read, send and confirm transfers.

    \b
    Example:
      pncd keygen pncd.key
    """
    create_key(file)
    click.echo(f"Wrote {printable(file)}. Copy it to every node, and name it with --key-file.")
