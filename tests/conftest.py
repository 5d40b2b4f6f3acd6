import pytest


@pytest.fixture(autouse=True, scope="session")
def own_state(tmp_path_factory):
    """A sink that writes to standard output keeps a record, which must not end up in the home of whoever tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield
