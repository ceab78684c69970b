"""The patterns of `skip` and `only`."""

import re

import pytest

from egraph.cc.function_names import is_named

PROGRAM = """
struct Tile {};
namespace vdp {
  template <class T, int N> struct Screen { Screen(); long raster(Tile); };
  template <class T, int N> Screen<T, N>::Screen() {}
  template <class T, int N> long Screen<T, N>::raster(Tile) { return N; }
  template struct Screen<Screen<Tile[2], 1>, 40>;
}
[[gnu::used]] static void raster_line(Tile) {}
[[gnu::abi_tag("v2")]] void wait(Tile) {}
void operator+(Tile) {}
"""


def test_a_function_of_cxx_is_known_by_its_plain_name(run):
    assembly = run("gcc", "-xc++", "-S", "-o-", "-", given=PROGRAM).stdout
    labels = re.findall(r"^(_Z\w+):", assembly, re.MULTILINE)
    counts = {"raster*": 2, "vdp::Screen::*": 2, "Screen::raster": 1, "Screen::Screen": 1, "wait": 1}
    counts |= {"Tile": 0, "vdp": 0, "v2": 0}
    assert {x: sum(is_named(label, [x]) for label in labels) for x in counts} == counts


@pytest.mark.parametrize("label", ["f", "_f", "f.part.0", "__Z1fi.constprop.0"])
def test_a_prefix_and_a_clone_do_not_hide_a_function(label):
    assert is_named(label, ["f"])
    assert not is_named(label, ["g", "part"])
