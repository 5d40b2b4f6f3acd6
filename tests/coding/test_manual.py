import doctest
from pathlib import Path


def test_the_librarys_examples():
    failed, tried = doctest.testfile(str(Path(__file__).parents[2] / "docs/library.md"), module_relative=False)
    assert tried > 20 and not failed
