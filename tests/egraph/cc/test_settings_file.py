"""`egraph.toml`."""

import json
import os

import pytest
from hypothesis import given
from hypothesis import settings as hypothesis
from hypothesis import strategies as st

from egraph.cc.configuration import READERS, Given, SetupError, read
from egraph.cc.settings import BuildSettings, from_environment
from tests.paths import ROOT


@pytest.fixture
def toml(tmp_path, monkeypatch):
    """The file, which is above the working folder."""
    (tmp_path / "src").mkdir()
    monkeypatch.chdir(tmp_path / "src")
    return tmp_path / "egraph.toml"


def test_a_key_means_what_its_variable_does_and_paths_start_at_the_file(toml, tmp_path):
    (tmp_path / "my.pd").touch()
    keys = {"verify": True, "max_changes": 3, "skip": ["a*", "b"], "only": "c", "scope": "block"}
    keys |= {"rules": ["my.pd"], "report": "r.jsonl", "gcc": "bin/gcc -m68000"}
    toml.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    from_file = from_environment({})
    toml.unlink()
    variables = {"VERIFY": "1", "MAX_CHANGES": "3", "SKIP": "a*,b", "ONLY": "c", "SCOPE": "block"}
    variables |= {"RULES": "../my.pd", "REPORT": "../r.jsonl", "GCC": f"{tmp_path}/bin/gcc -m68000"}
    assert from_file == from_environment({f"EGRAPH_{name}": text for name, text in variables.items()})
    assert from_file.skip == ("a*", "b")


def test_commas_separate_patterns_in_a_list_too(toml):
    toml.write_text('skip = ["raster_*, upload", "wait"]')
    assert from_environment({}).skip == ("raster_*", "upload", "wait")


def test_the_variable_wins_and_then_the_nearest_file(toml, tmp_path):
    toml.write_text('skip = ["far"]\nverify = true')
    (tmp_path / "src/egraph.toml").write_text('skip = ["near"]')
    assert from_environment({}) == BuildSettings(skip=("near",))
    assert from_environment({"EGRAPH_SKIP": "mine"}).skip == ("mine",)
    assert from_environment({"EGRAPH_SKIP": ""}).skip == ()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_it_may_be_saved_as_windows_does(encoding, toml):
    toml.write_bytes('# Für den Raster\r\nskip = ["f"]\r\n'.encode(encoding))
    assert from_environment({}).skip == ("f",)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('\nskp = ["f"]', "egraph.toml:2: 'skp' is not a setting; did you mean skip?"),
        ("max-changes = 1", "did you mean max_changes?"),
        ("[cc]\nverify = true", "egraph.toml:1: .* in no table"),
        ("\n\nskip = [1]", "egraph.toml:3: skip is .*a list of strings"),
        ("max_changes = true", "a whole number"),
        ("skip = raster", r"egraph.toml:1:8: Invalid value\n    skip = raster\n {11}\^\n.*quotes"),
        (r'gcc = "C:\sgdk\gcc.exe"', r"egraph.toml:1:\d+: .*\n.*sgdk.*\n.*\n.*single quotes"),
        ('\nskip = ["a"\n', r"egraph.toml:2:12: Unclosed array\n    skip"),
        (r'report = "build\report.jsonl"', "egraph.toml:1: .*control character.*single quotes"),
        (r'gcc = "C:\tools\rgcc"', "control character"),
        (r'md = ["a\n.md"]', "control character"),
        ('md = ["none.md"]', "cannot open none.md"),
        pytest.param("skip = " + "[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_a_fault_has_its_line(text, said, toml):
    toml.write_text(text)
    with pytest.raises(SetupError, match=said):
        from_environment({})


def test_a_strangers_file_is_refused(toml, monkeypatch):
    toml.write_text('gcc = "false"')
    monkeypatch.setattr(os, "geteuid", lambda: toml.stat().st_uid + 1)
    assert from_environment({}).gcc == ("false",)
    real = os.stat
    monkeypatch.setattr(
        os, "stat", lambda path, **more: os.stat_result([-1] * 10) if path == "." else real(path, **more)
    )
    with pytest.raises(SetupError, match="is refused"):
        from_environment({})


@hypothesis(derandomize=True, max_examples=100, deadline=None)
@given(
    st.sampled_from([*BuildSettings().portable()]),
    st.recursive(st.text("a*, 01\0é") | st.integers() | st.booleans() | st.floats(), st.lists, max_leaves=4),
)
def test_a_value_is_refused_or_survives_the_way_to_a_server(name, value):
    try:
        asked = read({name: Given(value, name)})
    except SetupError as error:
        assert str(error).startswith(f"{name} is ")
    else:
        assert read({name: Given(json.loads(json.dumps(asked[name])), name)}) == asked


def test_every_setting_has_a_reader_and_is_in_the_manual():
    assert (*READERS,) == BuildSettings._fields
    manual = (ROOT / "docs/cc.md").read_text()
    assert [name for name in BuildSettings._fields if f"EGRAPH_{name.upper()}" not in manual] == []
