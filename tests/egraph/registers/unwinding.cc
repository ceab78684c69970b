// Exceptions and a backtrace pass through functions that multiply and divide, with arguments on the stack.
#include <unwind.h>
#define APART __attribute__((noipa))
extern "C" int printf(const char *, ...);

int trail, depth;
struct Guard { int n; ~Guard() { trail = trail * 3 + n; } };

static _Unwind_Reason_Code count(_Unwind_Context *, void *) { depth++; return _URC_NO_REASON; }
APART int thrower(int a, int b) { if (a > 40) { _Unwind_Backtrace(count, 0); throw a + b; } return a ^ b; }

APART int plain(short *p, int n, short k)
{
    int sum = 0;
    for (int i = 0; i < n; i++) sum += thrower(p[i] * k + sum % 7, i * n);
    return sum;
}

APART int cleans(short *p, int n, unsigned k)
{
    Guard first{n};
    int a = thrower(n * k, k / n);
    Guard second{a};
    return thrower(a * n & 7, n) + plain(p, n, k) * a;
}

APART int catches(short *p, int n)
{
    int sum = 0;
    for (int k = 1; k < 9; k++)
        try { sum += cleans(p, n, k) * k; } catch (int value) { sum = sum * k + value / n; }
    return sum;
}

int main(int count, char **)
{
    short values[] = {1, 5, 9, 2};
    int a = thrower(count, 2), b = thrower(count, 4), c = thrower(count, 8), d = catches(values, 4);
    try { plain(values, 4, 30); } catch (int value) { d += value; }
    printf("%d %d %d %d %d %d\n", a, b, c, d, trail, depth);
}
