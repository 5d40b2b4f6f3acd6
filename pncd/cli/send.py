from pncd.cli.roles import role_command

command = role_command(
    "source",
    """Send files and directories, or standard input if PATH is -.

    Exits 0 once the receivers have confirmed that the data is verified and on disk. Otherwise it says who
    lacks what. On a terminal, with no key and no --to, it makes a code, shows what the others must type, and
    admits them until Ctrl-C.

    \b
    Examples:
      pncd send photos
      pncd send photos --to 192.0.2.7 --key-file pncd.key
      pncd send disk.img --to 239.77.0.1 --receivers 20 --key-file pncd.key
      tar c src | pncd send - --to 192.0.2.7 --key-file pncd.key
    """,
)
