"""Makes terminal.svg, the README's picture, from a real run on an emulated network. It needs root.

python -m docs.terminal
"""

import contextlib
import random
from html import escape
from itertools import groupby
from pathlib import Path

from tests.cli.terminal import Terminal
from tests.netns.harness import Network

PUPILS, FILES, FILE_SIZE = 5, 24, 2_000_000
CELL_WIDTH, CELL_HEIGHT, MARGIN = 9, 20, 16  # pixels
COLOURS = {"default": "#e6e6e6", "red": "#ff6b6b", "green": "#7bd88f", "blue": "#78b4ff"}


def drawn(terminal):
    """The rows of the screen, each as its runs of one style: column, text, colour and weight."""
    for row in range(len(terminal.text.splitlines())):
        cells = [(column, terminal.screen.buffer[row][column]) for column in range(terminal.screen.columns)]
        runs = groupby(cells, lambda cell: (cell[1].fg, cell[1].bold, cell[1].data == " "))
        styled = [(list(run), colour, bold) for (colour, bold, blank), run in runs if not blank]
        yield [(run[0][0], "".join(cell.data for _, cell in run), colour, bold) for run, colour, bold in styled]


def picture(windows):
    """`windows` has each terminal's rows under its title."""
    width, top, parts = 80 * CELL_WIDTH + 2 * MARGIN, 0, []
    for title, rows in windows.items():
        height = (len(rows) + 2) * CELL_HEIGHT + MARGIN
        parts.append(f'<rect y="{top}" width="{width}" height="{height}" rx="8" fill="#1d1f24"/>')
        parts.append(
            f'<text x="{width // 2}" y="{top + CELL_HEIGHT}" text-anchor="middle" fill="#9aa0aa">{title}</text>'
        )
        for number, runs in enumerate(rows):
            for column, text, colour, bold in runs:
                place = f'x="{MARGIN + column * CELL_WIDTH}" y="{top + (number + 2) * CELL_HEIGHT + MARGIN // 2}"'
                style = f'fill="{COLOURS.get(colour, f"#{colour}")}"' + ' font-weight="bold"' * bold
                parts.append(f'<text {place} textLength="{len(text) * CELL_WIDTH}" {style}>{escape(text)}</text>')
        top += height + MARGIN
    size = f'viewBox="0 0 {width} {top - MARGIN}" width="{width}"'
    font = 'font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="15"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font}>', *parts, "</svg>\n"])


def main():
    with Network() as network, contextlib.ExitStack() as terminals:
        hosts = [network.host(name) for name in ("teacher", *(f"pc{n + 1}" for n in range(PUPILS)))]
        lan = network.lan("wlan0", *hosts, mbit=50)
        for number, host in enumerate(hosts[1:]):
            lan.lose(host, 0.03 * (number + 1))

        def open_terminal(host):
            home = network.directory / host.name
            home.mkdir(exist_ok=True)
            with host:
                return terminals.enter_context(Terminal(home, host.name))

        photos = network.directory / "teacher" / "photos"
        photos.mkdir(parents=True)
        for number in range(FILES):
            (photos / f"{number}.jpg").write_bytes(random.randbytes(FILE_SIZE))
        teacher, *pupils = map(open_terminal, hosts)
        teacher.type("pncd send photos")
        command = teacher.expect(r"pncd receive --code \S+")[0]
        for pupil in pupils[:-1]:
            pupil.type(command)
        teacher.expect(r"pc1 .* [4-9]\d%")
        pupils[-1].type(command)
        teacher.expect(r"pc1 .* done[\s\S]*joined, \d done")
        windows = {"The teacher": list(drawn(teacher))}
        pupils[0].expect("received photos")
        windows["A pupil"] = list(drawn(pupils[0]))
    Path(__file__).with_suffix(".svg").write_text(picture(windows))


if __name__ == "__main__":
    main()
