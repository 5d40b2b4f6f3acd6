import pytest

from pncd.store import Inbox


@pytest.fixture
def source(tmp_path):
    (tmp_path / "source").mkdir()
    return tmp_path / "source"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def open_inbox(out):
    inboxes = []

    def open_inbox(existing="replace", directory=out):
        inboxes.append(Inbox(str(directory), existing))
        return inboxes[-1]

    yield open_inbox
    for inbox in inboxes:
        inbox.close()


@pytest.fixture
def inbox(open_inbox):
    return open_inbox()
