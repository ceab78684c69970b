"""An access to part of a word or a long gives the same result, and touches no new byte."""

from random import Random

from egraph.search.options import Options
from judges.optimizer import trial
from rtl.source import Source
from rtl.text.files import read

BITS = {"HI": 16, "SI": 32}
OPTIONS = Options(cpu="68000", asm=True)


def block(seed, flags=""):
    chance = Random(seed)
    mode = chance.choice(list(BITS))
    bits, mem = BITS[mode], f"(mem{flags}:{mode} (plus:SI (reg/f:SI 100) (const_int 4)))"
    low = chance.choice((0, 7, 8, 9, bits - 8, bits - 1))
    value = chance.choice((1, 0x80, 0xFF, 0x1FF)) << low & (1 << bits) - 1
    constant, count = f"(const_int {value - (value >> bits - 1 << bits)})", f"(const_int {low})"
    shifted = f"({chance.choice(('lshiftrt', 'ashiftrt'))}:{mode} {mem} {count})"
    order = chance.choice(("lt", "le", "gtu", "geu"))
    forms = (
        f"(set (reg:{mode} 101) {shifted})",
        f"(set (reg:QI 101) (truncate:QI {shifted}))",
        f"(set (reg:{mode} 101) (and:{mode} {shifted} (const_int {chance.choice((1, 255, 511))})))",
        f"(set (reg:QI 101) (ne:QI (and:{mode} {mem} {constant}) (const_int 0)))",
        f"(set (reg:QI 101) ({order}:QI {mem} {constant}))",
        f"(set {mem} ({chance.choice(('ior', 'xor', 'plus'))}:{mode} {mem} {constant}))",
    )
    [job] = read(Source(forms[seed % len(forms)]))
    return job


def is_narrowed(result):
    return "mem:QI" in result.output or ("mem:HI" in result.output and "mem:HI" not in result.input)


def test_narrow_accesses_are_right():
    jobs = [block(seed) for seed in range(72)]
    results = trial.optimized(jobs, OPTIONS)
    assert [
        x for job, result in zip(jobs, results, strict=True) for x in trial.faults(job, result, OPTIONS)
    ] == []
    assert {seed % 6 for seed, result in enumerate(results) if is_narrowed(result)} == set(range(6))


def test_a_volatile_access_keeps_its_size():
    for result in trial.optimized([block(seed, "/v") for seed in range(18)], OPTIONS):
        for mode in ("QI", "HI", "SI"):
            assert result.output.count(f"mem/v:{mode}") == result.input.count(f"mem/v:{mode}")
        assert "mem:" not in result.output
