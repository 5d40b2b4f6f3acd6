import click

from pncd.errors import printable
from pncd.service.codes import new_code
from pncd.service.keys import create_key


@click.command()
@click.argument("file", type=click.Path(readable=False), required=False)
@click.option("--code", is_flag=True, help="Print a short code to type on each node, and write no file.")
def command(file: str | None, code: bool) -> None:
    """Write a new random key to FILE, which only you can read. An existing file is never overwritten.

    Copy the file to every node, by a way that you trust. Whoever holds it can read, send and confirm transfers.
    The same goes for a code.

    \b
    Examples:
      pncd keygen pncd.key
      pncd keygen --code
    """
    if code == (file is not None):
        raise click.UsageError("give either FILE, for a key file, or --code")
    if file is None:
        click.echo(new_code().reveal())
        return
    create_key(file)
    click.echo(f"Wrote {printable(file)}. Copy it to every node, and name it with --key-file.")
