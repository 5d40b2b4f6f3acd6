"""Where a page or a spreadsheet may be written."""

import os

from pncd.errors import PncdError

PAGE = ((".html", ".htm"), b"<!doctype html>")
SHEET = ((".csv",), b"ended,network,")


def check_output(path: str, form: tuple[tuple[str, ...], bytes]) -> None:
    """A slip of the arguments must not replace the results, a plan or a key with what is made from them."""
    suffixes, opening = form
    directory = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(directory):
        raise PncdError(f"cannot write {path}: there is no directory {directory}")
    if not os.path.exists(path):
        return
    if not os.path.isfile(path):
        raise PncdError(f"{path} is not a regular file; name a file")
    try:
        with open(path, "rb") as file:
            start = file.read(len(opening))
    except OSError as error:
        raise PncdError(f"cannot write {path}: {error.strerror}") from None
    if start not in (b"", opening) and (start.startswith(b"{") or not path.lower().endswith(suffixes)):
        raise PncdError(f"{path} exists and is not a {suffixes[0]} file; name another file")
