"""The docs say what the code does, where that can be checked."""

import re
from pathlib import Path

import pytest

from pncd.protocol.transfer.lifecycle import TRANSITIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_drawn_state_machine_is_the_real_one():
    drawn = re.findall(r"(\w+) --> (\w+): (\w+)", (ROOT / "docs/architecture.md").read_text())
    assert sorted(drawn) == sorted((old.name, new.name, trigger.name) for (old, trigger), new in TRANSITIONS.items())


def test_the_classes_that_the_architecture_names_exist():
    source = "\n".join(file.read_text() for file in (ROOT / "pncd").rglob("*.py"))
    names = re.findall(r"`([A-Z][a-z]\w+)(?:\.(\w+))?`", (ROOT / "docs/architecture.md").read_text())
    assert len(names) > 20
    for name, method in names:
        assert re.search(rf"(?ms)^class {name}\b" + (rf"(?:(?!^class ).)*def {method}\(" if method else ""), source), (
            name
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
