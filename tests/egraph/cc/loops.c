/* Loops and control flow for the stage that moves values between blocks. Model-written. */
#define FUNCTION __attribute__((noipa))

unsigned char *bytes;
unsigned short links[64];
volatile unsigned short port;
static void *buffer[5];

/* More turns than a word can count. */
FUNCTION unsigned long sum(const unsigned char *p, unsigned long n)
{
    unsigned long total = 0;

    do total += *p++; while (--n);
    return total;
}

/* A count with its sign bit set, and a way out just before the branch that counts. */
FUNCTION const unsigned char *find(const unsigned char *p, unsigned long n)
{
    do if (*p++ == 255) break; while (--n);
    return p;
}

/* The register that is loaded is its own index. */
FUNCTION unsigned long chase(unsigned long at, const unsigned short *table, unsigned long mask, long n)
{
    while ((at = table[at & mask]) > mask - 60 && --n) port = at;
    return at + n;
}

FUNCTION long wide(long long x, long y) { return x + y; }

/* More values than registers, and a push of eight bytes between their slots. */
FUNCTION long crowded(const unsigned char *p, long n)
{
    long a = p[0], b = p[1], c = p[2], d = p[3], e = p[4], f = p[5], g = p[6], h = p[7], i = p[8], j = p[9];
    long k = p[10], l = p[11];

    while (n--) {
        a += b, b ^= c, c -= d, d += e, e ^= f, f += g, g -= h, h ^= i, i += j, j -= k, k ^= l;
        l += n & 4 ? wide(a, k) : *p++;
    }
    return a + b + c + d + e + f + g + h + i + j + k + l;
}

FUNCTION long two_entries(long n, long x)
{
    if (n & 1) goto inside;
    while (n-- > 0) {
        x += bytes[n];
    inside:
        x ^= links[n & 63];
    }
    return x;
}

FUNCTION long threaded(const unsigned char *p, long n)
{
    static const void *const code[] = {&&up, &&down};
    long x = 0;

up: x += *p;
    if (!n--) return x;
    goto *code[*p++ & 1];
down: x -= n;
    goto *code[*++p & 1];
}

FUNCTION void leave(void) { __builtin_longjmp(buffer, 1); }

FUNCTION long returns_twice(long n)
{
    volatile long turns = 0;

    __builtin_setjmp(buffer);
    for (long i = 0; i < n; i++) turns += bytes[i];
    if (turns < 5000) leave();
    return turns;
}

FUNCTION void prepare(void)
{
    unsigned char *p = bytes;

    for (long i = 0; i < 70050; i++) *p++ = (i >> 7) + i & 127;
    *p = 255;
    for (short i = 0; i < 64; i++) links[i] = (unsigned short)(i + 1) << 9 | i + 5;
}

unsigned long run(void *input, unsigned long size, unsigned long *out)
{
    bytes = input;
    prepare();
    *out++ = sum(bytes, 1), *out++ = sum(bytes, 65536), *out++ = sum(bytes, 70001);
    *out++ = (long)find(bytes, -1), *out++ = (long)find(bytes, 66000);
    *out++ = chase(3, links, 63, 40), *out++ = port;
    *out++ = crowded(bytes + 99, 50);
    *out++ = two_entries(8, 1), *out++ = two_entries(9, 1);
    *out++ = threaded(bytes, 30);
    *out++ = returns_twice(20);
    return 0;
}
