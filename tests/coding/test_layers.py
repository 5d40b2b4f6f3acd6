import re
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

KERNEL = Path(__file__).parents[2] / "csrc/kernel"


def test_the_kernels_includes_and_calls_run_one_way():
    """A source and its header count as one part."""
    texts = {path: re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.S) for path in KERNEL.glob("*.[ch]")}
    sources = {path.stem: text for path, text in texts.items() if path.suffix == ".c"}
    exported = re.compile(r"^(?!static|INLINE|TARGET)\w[^(\n]*?(\w+)\([^;{]*\)\n\{", re.M)
    home = {name: part for part, text in sources.items() for name in exported.findall(text)}
    uses = defaultdict(set)
    for path, text in texts.items():
        uses[path.stem] |= set(re.findall(r'#include "(\w+)\.h"', text))
    for part, text in sources.items():
        uses[part] |= {home[name] for name in re.findall(r"(\w+)\(", text) if name in home}
    assert {"solve", "store", "pool"} <= uses["decoder"]
    TopologicalSorter({part: used - {part} for part, used in uses.items()}).prepare()
