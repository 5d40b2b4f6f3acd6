"""The click group over the table of commands."""

from importlib import import_module

import click

from pncd import __version__
from pncd.cli import COMMANDS, MISUSED, complain
from pncd.service.units import closest, quote


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            command: click.Command = import_module(f"pncd.cli.{cmd_name}").command
            command.name = cmd_name
            return command
        if ctx.resilient_parsing:
            return None
        guess = closest(cmd_name, list(COMMANDS))
        ctx.fail(f"{quote(cmd_name)} is not a command" + (f"; did you mean {guess}?" if guess else ""))

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


def _show_version(ctx: click.Context, _option: click.Parameter, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:
        from pncd.coding.kernel import kernel_path
        from pncd.protocol.crypto.aead import cipher_path

        click.echo(f"pncd {__version__} (kernel: {kernel_path()})\ncipher: {cipher_path()}")
        ctx.exit()


@click.group(cls=_LazyGroup, invoke_without_command=True, subcommand_metavar="COMMAND [ARGS]...")
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version, and the kernel and cipher paths in use.",
)
@click.pass_context
def group(ctx: click.Context) -> None:
    """Move files over lossy links, to many receivers and across relays, with network coding.

    \b
    Example:
      pncd keygen pncd.key                  # and copy it to the other host
      pncd receive --listen 0.0.0.0 --out inbox --key-file pncd.key
      pncd send photos --to 192.0.2.7 --key-file pncd.key
    """
    if ctx.invoked_subcommand is None:
        click.echo(ctx.get_help())


def invoke(arguments: list[str]) -> int:
    """Runs a command line and returns its exit status. A mistake in it costs one line, not a page of usage."""
    try:
        status = group.main(arguments, "pncd", standalone_mode=False, help_option_names=["-h", "--help"])
    except click.UsageError as error:
        message = " ".join(error.format_message().split()).removesuffix(".")
        complain(f"{message} (see {error.ctx.command_path if error.ctx else 'pncd'} --help)")
        return MISUSED
    except click.ClickException as error:
        complain(error.format_message())
        return error.exit_code
    except click.Abort:
        raise KeyboardInterrupt from None
    return status if isinstance(status, int) else 0
