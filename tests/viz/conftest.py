import pytest
from click.testing import CliRunner

from egraph.cli import main
from judges.toolchain import gcc
from tests.paths import ROOT

_C = """
int pick(int *p, int i) { return p[i + 3]; }
void spread(short *p, unsigned a, int i) { if (i) { p[i] = a >> 16; p[i + 1] = a & 0xffff; } else *p = 0; }
unsigned low(unsigned a, unsigned b) { return (a & 0xffff) + (b & 0xffff); }
"""


@pytest.fixture
def cli(monkeypatch, tmp_path):
    """Runs a command in the checkout, and requires its exit status."""
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def run(*arguments, text=None, status=0):
        done = CliRunner().invoke(main, [*map(str, arguments), "-j1"], input=text, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    return run


@pytest.fixture(scope="session")
def dump():
    return gcc.dumps_of_text(_C, ("-O2", "-m68000"), ["combine"])[0]


@pytest.fixture(params=["</script><b>|{a}", r"\N&amp;$data<!--{0}]]>"])
def symbol(request):
    """A name, and an expression in which it is both an operand and a part of the result."""
    index = "(ashift:SI (plus:SI (reg:SI 101) (const_int 3)) (const_int 2))"
    return request.param, f'(mem:SI (plus:SI {index} (symbol_ref:SI ("{request.param}"))))'
