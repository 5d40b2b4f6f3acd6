import click
from click.shell_completion import get_completion_class

from pncd.cli.group import group


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"], case_sensitive=False))
def command(shell: str) -> None:
    """Print the script that completes commands, flags and their values in a shell.

    \b
    Example:
      eval "$(pncd completion bash)"        # in ~/.bashrc
      pncd completion fish > ~/.config/fish/completions/pncd.fish
    """
    completer = get_completion_class(shell)
    assert completer is not None
    click.echo(completer(group, {}, "pncd", "_PNCD_COMPLETE").source())
