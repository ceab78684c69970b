"""`egraph report`."""

import json

import pytest
from click.testing import CliRunner

from egraph.cli import main


def old_row(change, function, cycles, size, frequency=1, file="a.c"):
    """As the first release wrote them: with no `reason` and no `steps`."""
    place = {"function": function, "file": file, "line": 2, "stage": "combine", "before": [], "after": []}
    return {"format": 1, "change": change, **place, "cycles": cycles, "bytes": size, "frequency": frequency}


def row(*arguments, reason=None, **more):
    return {**old_row(*arguments, **more), "reason": reason, "steps": []}


@pytest.fixture
def report(tmp_path):
    def report(rows, *flags, status=0):
        path = tmp_path / "build.jsonl"
        path.write_text("".join(f"{x if isinstance(x, str) else json.dumps(x)}\n" for x in rows))
        done = CliRunner().invoke(main, ["report", str(path), *flags])
        assert done.exit_code == status, done.output
        return json.loads(done.output) if "--json" in flags else done.output

    return report


def test_it_sums_by_file_and_function_and_shows_the_c(report, tmp_path):
    (tmp_path / "a.c").write_text("int f(int x) {\n\treturn x * 5;\x07\n}\n")
    rows = [row(1, "f", 10, 2, 2.5), row(2, "f", 4, -6), row(1, "_ZN4Ship4moveEi", 40, 0, file="b.cc")]
    rows.append(row(None, "raster", 0, 0, reason="`skip` names it"))
    assert [" ".join(line.split()) for line in report(rows, "--top", "2").splitlines() if line] == [
        "3 changes in 2 functions of 2 files.",
        "Saved, with the cycles of one call as GCC expects it to run:",
        "cycles bytes changes",
        "40 0 1 b.cc",
        "40 0 1 Ship::move(int)",
        "29 -4 2 a.c",
        "29 -4 2 f",
        "69 -4 3 total",
        "Best changes:",
        "cycles bytes",
        "40 0 b.cc:2: in Ship::move(int) (combine)",
        "25 2 a.c:2: in f (combine)",
        "return x * 5;",
        "Left alone, since `skip` names it:",
        "raster (a.c:2)",
    ]


def test_a_change_that_only_serves_others_is_not_among_the_best(report):
    summary = report([row(1, "f", 40, 2), row(2, "f", -16, -4)], "--json")
    assert ([x["change"] for x in summary["best"]], summary["total"]["cycles"]) == ([1], 24)


def test_only_the_last_compilation_of_a_function_counts(report):
    first = [row(1, "f", 100, 0), row(2, "g", 100, 0), row(1, "h", 1, 0, file="b.c")]
    again = [row(1, "new", 2, 0), row(2, "f", 4, 0), row(None, "g", 0, 0, reason="it is naked")]
    summary = report(first + again, "--json")
    assert (summary["total"]["cycles"], summary["superseded"]) == (7, 2)


def compilation(unit, *rows, **patterns):
    first, *rest = ({**x, "unit": unit} for x in rows)
    return [{**first, "patterns": {"skip": [], "only": [], **patterns}}, *rest]


def test_a_unit_that_is_compiled_again_loses_all_its_rows(report):
    rows = compilation("a.c", row(1, "old", 100, 0), row(2, "inline", 100, 0, file="a.h"))
    rows += compilation("a.c", row(1, "namesake", 1, 0, file="lib/a.c"))
    rows += compilation("pal/a.c", row(1, "variant", 2, 0))
    summary = report(rows + compilation("a.c", row(1, "new", 4, 0)), "--json")
    assert (summary["total"]["cycles"], summary["superseded"]) == (7, 2)


def test_a_pattern_must_match_somewhere_in_the_build(report):
    skip = ["raster_*", "uplaod"]
    rows = compilation("a.c", row(1, "f", 1, 0), skip=skip)
    rows += compilation("b.c", row(None, "raster_wait", 0, 0, file="b.c", reason="skipped"), skip=skip)
    heading, pattern, hint = report(rows).splitlines()[-3:]
    assert (heading, pattern) == ("Patterns that matched no function:", "    skip: uplaod")
    assert "inlined" in hint


def test_a_function_with_lines_of_two_files_counts_once(report):
    rows = compilation("game.ltrans0", row(1, "f", 1, 0), row(2, "f", 1, 0, file="b.c"))
    assert report(rows).startswith("2 changes in 1 function of 2 files.")


def test_an_old_report_of_a_parallel_build(report):
    rows = [old_row(5, "f", 1, 2), old_row(1, "g", 2, 2, file=""), old_row(6, "f", 4, 2)]
    assert report(rows, "--json")["total"] == {"changes": 3, "cycles": 7, "bytes": 6}


def test_an_empty_report(report):
    count, cause = report([]).splitlines()
    assert count == "0 changes in 0 functions of 0 files."
    assert "-O1 or more" in cause


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("a.c:2: in f: change 1 (regions) saves 8 cycles", "ends in .jsonl"),
        ('{"format": 1, "change": 1, "func', "not a whole JSON object"),
        ({"format": 2}, "format 1"),
        ({**row(1, "f", 1, 0), "patterns": {"skip": [1]}}, "`patterns` is wrong"),
        (row(1, "f", "many", 0), "`cycles` is wrong"),
        (row(1, "f", float("nan"), 0), "`cycles` is wrong"),
    ],
)
def test_a_bad_row_has_its_line(line, said, report):
    text = report([row(1, "f", 1, 1), line], status=2)
    assert "build.jsonl:2:" in text
    assert said in text
