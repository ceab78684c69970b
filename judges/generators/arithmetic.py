"""Random C functions of narrow arithmetic, each run on edge values.

Csmith runs most of its statements once or never, and seldom where a narrow division overflows. These run
1,536 times each. They need `-fwrapv` and `-fno-strict-aliasing`, and then have no undefined behaviour.
"""

from random import Random

_TYPES = ("signed char", "unsigned char", "short", "unsigned short", "int", "unsigned")
_MASKS = (1, 7, 63, 0xFF, 0x1FF, 0xFF00, 0x7FFF, 0xFFFF, 0x1FFFF, 0xFF0000, 0xFFFF0000)
_CONSTANTS = (1, 2, 3, 7, 10, 100, 128, 255, 256, 320, 5743, 32767, 32768, 65535, 65536, 65537, 1470208)
_FUNCTIONS = 8

_PRELUDE = """\
int printf(const char *, ...);
#define FUNCTION __attribute__((noipa))
#define CAN_DIVIDE(x, y) ((y) != 0 && ((x) != -2147483647 - 1 || (y) != -1))

union { signed char b[256]; unsigned char ub[256]; short w[128]; unsigned short uw[128]; int l[64]; } m;
unsigned state = 1, edges[32] = {
    0, 1, 2, 3, 10, 0x7f, 0x80, 0x81, 0xff, 0x100, 0x7fff, 0x8000, 0x8001, 0xfffe, 0xffff, 0x10000,
    0x10001, 0x1ffff, 0xff00ff, 0x7fff0000, 0x7fffffff, 0x80000000, 0x80000001, 0x80008000, 0xffff0000,
    -0x8001, -0x8000, -0x7fff, -0x80, -3, -2, -1,
};

FUNCTION unsigned next(void)
{
    state ^= state << 13;
    state ^= state >> 17;
    state ^= state << 5;
    return state & 64 ? edges[state & 31] : state;
}

FUNCTION void try(int number, unsigned (*function)(unsigned, unsigned, unsigned))
{
    unsigned sum = 0;

    for (int i = 0; i < 1536; i++) {
        unsigned a = next(), b = next(), c = next();

        m.l[i & 63] = next();
        if (i < 1024)
            a = edges[i & 31], b = edges[i >> 5];
        sum = (sum << 5 | sum >> 27) + function(a, b, c);
        sum += m.l[i * 5 & 63];
    }
    printf("f%d: %08x\\n", number, sum);
}
"""


class _Writer:
    """Writes the statements of one function."""

    def __init__(self, random: Random) -> None:
        self.random = random
        self.names = ["a", "b", "c"]

    def constant(self) -> str:
        return f"{self.random.choice(_CONSTANTS) * self.random.choice((1, 1, 1, -1))}"

    def element(self) -> str:
        array, index = self.random.choice(("b", "ub", "w", "uw", "l")), self.random.choice(self.names)
        return f"m.{array}[({index} & 31) + {self.random.randrange(8)}]"

    def operand(self) -> str:
        pick, name = self.random.choice, self.random.choice(self.names)
        narrowed = (
            f"({pick(_TYPES)}){name}",
            f"({name} & {pick(_MASKS):#x})",
            f"({name} >> {self.random.randrange(1, 32)})",
        )
        return pick((name, name, name, *narrowed, self.element()))

    def expression(self, depth: int) -> str:
        if depth == 0:
            return self.operand()
        pick, count = self.random.choice, self.random.randrange(1, 32)
        x = self.expression(self.random.randrange(depth))
        y = self.constant() if self.random.random() < 0.3 else self.expression(self.random.randrange(depth))
        forms = (
            *(f"({x} {operator} {y})" for operator in "+-**&|^"),
            f"({x} {pick('/%')} {pick(_CONSTANTS[1:]) * pick((1, 1, -1))})",
            f"({x} {pick(('<<', '>>'))} {count})",
            f"({x} {pick(('<<', '>>'))} ({y} & 31))",
            f"((unsigned){x} << {count} | (unsigned){x} >> {32 - count})",
            f"({x} {pick(('<', '>=', '==', '!='))} {y})",
            f"(({x} & {1 << count:#x}) {pick(('==', '!='))} 0)",
            f"({pick(_TYPES)})({x} {pick('+-*')} {y})",
            f"({x} << {pick((8, 16))} | ({pick(_TYPES[1::2])}){y})",
        )
        return pick(forms)

    def statement(self) -> str:
        pick, x, y = self.random.choice, self.expression(2), self.expression(self.random.randrange(2))
        name, kind = f"v{len(self.names)}", pick(_TYPES)
        array, step = pick(("ub", "w", "l")), self.random.randrange(1, 4)
        copies = " ".join(f"to[{i}] = from[{i}] {pick(('', f'+ {name}', f'* {y}'))};" for i in range(step))
        division = f"{kind} {name} = CAN_DIVIDE({x}, {y}) ? {x} {pick('/%')} {y} : 0;"
        forms = (
            f"{kind} {name} = {self.expression(3)};",
            f"{kind} {name} = {x} * {y};",
            division,
            division,
            f"{kind} {name} = {x}; if ({name} {pick('<>')} {self.constant()}) {name} = {y};",
            f"{kind} {name} = {self.element()}; {self.element()} {pick(('=', '+=', '|='))} {x};",
            f"{kind} {name} = {self.element()}{pick(('++', '--'))};",
            f"{kind} {name} = {x}; for (int i = c & 3; i > 0; i--) {name} = {name} * {y} + i;",
            f"{kind} {name} = {x}; for (typeof(*m.{array}) *to = m.{array} + (a & 7), *from = m.{array} + 4; "
            f"from < m.{array} + 6 + (c & 7); to += {step}, from += {step}) {{ {copies} }}",
        )
        self.names.append(name)
        return pick(forms)


def _function(number: int, random: Random) -> str:
    writer = _Writer(random)
    lines = [f"{random.choice(_TYPES)} {name} = {name}0;" for name in "abc"]
    lines += [writer.statement() for _ in range(random.randint(1, 3))]
    lines.append(f"return {' ^ '.join(writer.names[3:])};")
    body = "".join(f"    {line}\n" for line in lines)
    return f"\nFUNCTION unsigned f{number}(unsigned a0, unsigned b0, unsigned c0)\n{{\n{body}}}\n"


def program(seed: int) -> str:
    """It prints a checksum for each function."""
    random = Random(seed)
    functions = "".join(_function(number, random) for number in range(_FUNCTIONS))
    calls = "".join(f"    try({number}, f{number});\n" for number in range(_FUNCTIONS))
    return f"{_PRELUDE}{functions}\nint main(void)\n{{\n{calls}    return 0;\n}}\n"
