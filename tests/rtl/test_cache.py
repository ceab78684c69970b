"""What is parsed once is read back, and nothing that happens to the cache changes a result."""

import pytest

from rtl import cache


@pytest.fixture
def entry(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.parsed("extract", lambda: "first") == "first"
    (path,) = cache.folder("parsed").iterdir()
    return path


def test_an_entry_is_read_back(entry):
    assert cache.parsed("extract", lambda: "second") == "first"


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[:-1], lambda x: x.replace(b"first", b"fixed")])
def test_a_damaged_entry_is_made_again(entry, damage):
    entry.write_bytes(damage(entry.read_bytes()))
    assert cache.parsed("extract", lambda: "second") == "second"
    assert cache.parsed("extract", lambda: "third") == "second"


def test_other_sources_do_not_use_the_entry(entry, monkeypatch):
    monkeypatch.setattr(cache, "version_of", lambda _: b"edited")
    assert cache.parsed("extract", lambda: "second") == "second"


def test_a_folder_that_others_can_write_is_not_trusted(entry):
    entry.parent.chmod(0o777)
    assert cache.parsed("extract", lambda: "second") == "second"


def test_a_cache_that_cannot_be_written_does_no_harm(entry, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(entry))
    assert cache.parsed("extract", lambda: "second") == "second"
