"""Random functions over volatile ports do on the exact 68000 what GCC's do."""

from judges.emulators import board
from judges.programs import ports
from judges.toolchain.compilers import GCC, egraph_cc


def test_a_sample_keeps_its_bus_cycles_results_and_saved_registers(tmp_path):
    result = ports.judge([*map(ports.subject, range(4))], "-O2", egraph_cc(), tmp_path)
    assert (result.findings, result.warnings) == ([], [])
    assert result.changed


def test_the_judge_sees_ports_that_are_not_volatile(tmp_path):
    text = "unsigned f(volatile short *p) { *p = 1; *p = 2; return 0; }\nvoid run(void) {}\n"
    (tmp_path / "f.c").write_text(text)
    images = []
    for flags in ([], ["-Dvolatile="]):
        GCC.output(["-O2", "-m68000", *flags, "-c", "f.c"], tmp_path)
        images.append(board.link([tmp_path / "f.o"], "68000", tmp_path))
    [fault] = ports.differences(ports.Subject("f", text, False), *images, states=1)
    assert "the cycles" in fault
