"""Slips in calls of the Python API."""

import pytest

import egraph


def test_a_file_name_as_text_gets_a_hint(tmp_path):
    (path := tmp_path / "t.rtl").write_text("(reg:SI 100)")
    with pytest.raises(egraph.InputError, match=r"pathlib\.Path"):
        egraph.optimize(str(path))


def test_limits_of_another_type_get_a_hint():
    with pytest.raises(egraph.InputError, match=r"egraph\.Limits"):
        egraph.optimize("(reg:SI 100)", limits=5)
