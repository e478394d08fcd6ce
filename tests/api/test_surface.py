"""The public surface only grows, and only on purpose."""

from pathlib import Path

from surface import surface

HERE = Path(__file__).parent


def listed(path):
    return set(path.read_text(encoding="utf-8").splitlines())


def test_all_that_the_first_release_offered_is_still_there():
    released = listed(HERE.parent / "stored" / "surface-0.1.txt")
    assert len(released) > 1000
    assert sorted(released - set(surface())) == []


def test_nothing_is_added_or_lost_unnoticed():
    """tests/surface.py says how to renew the list."""
    assert sorted(listed(HERE / "surface.txt") ^ set(surface())) == []
