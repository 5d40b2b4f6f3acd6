from pncd.cli.roles import role_command

command = role_command(
    "relay",
    """Recode the transfers that arrive and pass them on, until stopped. With --out, keep a copy too.

    \b
    Example:
      pncd relay --listen 0.0.0.0 --to 198.51.100.9 --key-file pncd.key
    """,
)
