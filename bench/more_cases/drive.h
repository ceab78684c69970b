/* `run` for a case: it sums CALL, an expression of `a` and `b`, over edge values and random ones. */
static const unsigned edges[16] = {
    0, 1, 2, 10, 0x7f, 0x80, 0xff, 0x100, 0x7fff, 0x8000, 0xfffe, 0xffff,
    0x10000, 0x7fffffff, 0x80000000, 0xffffffff,
};
static unsigned state = 0x2f6b1d93;
static unsigned table[1024];

static unsigned next(void)
{
    state ^= state << 13;
    state ^= state >> 17;
    return state ^= state << 5;
}

unsigned run(void)
{
    unsigned sum = 0;

    for (unsigned i = 0; i < 1024; i++)
        table[i] = next();
    for (unsigned i = 0; i < 512; i++) {
        unsigned a = i < 256 ? edges[i & 15] : next();
        unsigned b = i < 256 ? edges[i >> 4] : next();
        sum = (sum << 5 | sum >> 27) + (CALL);
    }
    return sum;
}
