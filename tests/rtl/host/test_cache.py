"""Entries are read back, nothing that happens to them changes a result, and no other user supplies one."""

import os

import pytest

from rewrites.pd import ruleset
from rtl.host import cache, private


@pytest.fixture
def entry(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.parsed("extract", lambda: "first") == "first"
    (path,) = (tmp_path / "egraph/entries").iterdir()
    return path


def is_read():
    return cache.parsed("extract", lambda: "second") == "first"


def test_an_entry_is_read_back(entry):
    assert is_read()


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[:-1], lambda x: x.replace(b"first", b"fixed")])
def test_a_damaged_entry_is_made_again(entry, damage):
    entry.write_bytes(damage(entry.read_bytes()))
    assert cache.parsed("extract", lambda: "second") == "second"
    assert cache.parsed("extract", lambda: "third") == "second"


def test_another_version_replaces_the_entry(entry, monkeypatch):
    monkeypatch.setattr(cache, "version", lambda: "edited")
    assert not is_read()
    assert [*entry.parent.iterdir()] == [entry]


def test_an_entry_under_another_name_is_a_miss(entry):
    cache.parsed("rewrites", lambda: "other")
    (other,) = {*entry.parent.iterdir()} - {entry}
    entry.replace(other)
    assert cache.parsed("rewrites", lambda: "again") == "again"


@pytest.mark.parametrize(
    ("up", "mode"), [(0, 0o606), (0, 0o660), (1, 0o707), (1, 0o770), (1, 0o1777), (2, 0o777), (3, 0o777)]
)
def test_what_others_can_write_or_replace_is_not_read(entry, up, mode):
    [entry, *entry.parents][up].chmod(mode)
    assert not is_read()


@pytest.mark.parametrize("up", range(4))
def test_what_another_user_owns_is_not_read(entry, up, monkeypatch):
    theirs = [entry, *entry.parents][up].stat()

    def disowning(ask):
        def status_of(*arguments, **more):
            found = ask(*arguments, **more)
            is_theirs = os.path.samestat(found, theirs)
            return os.stat_result((*found[:4], found.st_uid + 1, *found[5:])) if is_theirs else found

        return status_of

    for name in ("stat", "lstat", "fstat"):
        monkeypatch.setattr(os, name, disowning(getattr(os, name)))
    assert not is_read()


@pytest.mark.parametrize("up", [0, 1])
def test_a_link_inside_the_cache_is_not_followed(entry, up, tmp_path):
    path = [entry, entry.parent][up]
    path.symlink_to(path.rename(tmp_path / "moved"))
    assert not is_read()


def test_the_cache_may_be_a_link_or_in_a_shared_temporary_folder(entry, tmp_path):
    (tmp_path / "egraph").symlink_to((tmp_path / "egraph").rename(tmp_path / "moved"))
    tmp_path.chmod(0o1777)
    assert is_read()


def test_a_pipe_in_the_place_of_an_entry_is_a_miss(entry):
    entry.unlink()
    os.mkfifo(entry, 0o600)
    assert not is_read()


def test_the_umask_opens_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "new/cache"))
    before = os.umask(0)
    try:
        cache.parsed("extract", lambda: "first")
    finally:
        os.umask(before)
    assert is_read()
    assert all(private.is_private(path.stat()) for path in tmp_path.rglob("*"))


def test_a_cache_that_cannot_be_written_does_no_harm(entry, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(entry))
    assert cache.parsed("extract", lambda: "second") == "second"


def test_the_oldest_entries_go_past_the_limit(entry, monkeypatch):
    monkeypatch.setattr(cache, "LARGEST", 100_000)
    os.utime(entry, (0, 0))
    (stranger := entry.with_name("notes")).write_text("not an entry")
    os.utime(stranger, (0, 0))
    entries = cache.users()
    trimming = next(key for key in map(str, range(10**5)) if cache.digest(str(cache.ROOT), key)[:2] == "00")
    for key in (*"abcdef", trimming):
        entries.put(key, bytes(30_000))
    assert not entry.exists()
    assert stranger.exists()
    assert 60_000 < sum(path.stat().st_size for path in entry.parent.iterdir()) <= 100_100


def test_the_rules_are_stored_although_some_have_been_applied(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    rule = ruleset.shipped_forms()[0].rules[0]
    monkeypatch.setattr(rule, "_instances", {(): lambda: None})
    assert ruleset.shipped_rules.__wrapped__()[0].name == rule.name
