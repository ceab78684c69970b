"""`egraph asm --verify`."""

import json

from click.testing import CliRunner

from egraph.cli import main
from egraph.jobs import assembly

SCALE = """\
\t.text
\t.globl scale
scale:
\tmove.l %d2,-(%sp)
\tmove.l 8(%sp),%d2
\tmoveq #0,%d0
.L1:
\tmove.l %d2,-(%sp)
\tmove.l %d0,-(%sp)
\tjsr __mulsi3
\taddq.l #8,%sp
\tadd.l #3,%d0
\tsubq.l #1,%d2
\tjne .L1
\tmove.l (%sp)+,%d2
\trts
"""


def run(tmp_path):
    (path := tmp_path / "scale.s").write_text(SCALE)
    done = CliRunner().invoke(
        main, ["asm", str(path), "--cpu", "68000", "--abi", "gcc", "--verify", "--json"]
    )
    return done, json.loads(done.stdout)


def test_a_loop_with_a_lifted_multiply_is_proved(tmp_path):
    done, report = run(tmp_path)
    assert "jsr" not in report["assembly"]
    assert ({row["verdict"] for row in report["changes"]}, done.exit_code) == ({"proved"}, 0)


def test_a_refuted_function_stays_as_it_was(tmp_path, monkeypatch):
    """The writer is made to err, and the checks to miss it."""
    right = assembly.written

    def wrong(listing, changed, target):
        done = right(listing, changed, target)
        return done._replace(text=done.text.replace(b" #3,", b" #2,")) if changed else done

    monkeypatch.setattr(assembly, "written", wrong)
    monkeypatch.setattr(assembly._Job, "faults", lambda job, text: {})
    done, report = run(tmp_path)
    assert (report["assembly"], done.exit_code) == (SCALE, 1)
    assert [row["verdict"] for row in report["changes"]] == ["refuted"]
    assert "scale stays as it was written: the new code is refuted" in done.stderr
