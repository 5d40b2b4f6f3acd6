from pncd.cli.roles import role_command

command = role_command(
    "sink",
    """Store the transfers that arrive, until stopped. A file gets its name once it is verified and on disk.

    \b
    Examples:
      pncd receive --code 7KQ4M-X9TEA-W3HDN
      pncd receive --listen 0.0.0.0 --out inbox --key-file pncd.key
      pncd receive --listen 239.77.0.1 --out inbox --once --key-file pncd.key
      pncd receive --listen 0.0.0.0 --out - --key-file pncd.key | tar x
    """,
)
