/* Frames of many shapes. It needs no library. */
#include <stdarg.h>
#define APART __attribute__((noipa))

void *memcpy(void *to, const void *from, __SIZE_TYPE__ n)
{
    while (n--) ((volatile char *)to)[n] = ((const char *)from)[n];
    return to;
}

APART int mix(int a, int b) { return (a << 3) ^ (b + 7) ^ (a >> 2); }
APART void fill(int *p, int n) { while (n--) *p++ = n + 3; }
APART int one_save(int a) { return mix(a, 1) + a; }
APART int two_saves(int a, int b) { return (mix(a, 1) ^ b) + a; }

APART int tail_call(int a, int b, int c)
{
    if (a < 0) return b;
    if (mix(a, b) & 1) return mix(c, a + b);
    return mix(b, c) - a + b - c;
}

APART int array(int a, int b)
{
    int v[6], sum = 0;
    fill(v, 6);
    for (int i = 0; i < 6; i++) sum += mix(v[i], v[(i + a) & 3]) + b;
    return sum;
}

APART int only_an_array(int a) { int v[4]; fill(v, 4); return v[a & 3]; }
APART int leaf_array(int a) { volatile int v[4] = {1, 2, 3, 4}; v[a & 3] = a; return v[2]; }

APART int many(int n, ...)
{
    va_list list;
    int sum = 0;
    va_start(list, n);
    while (n--) sum = mix(sum, va_arg(list, int));
    va_end(list);
    return sum;
}

struct big { int x[5]; };
APART int by_value(struct big b, int k) { return b.x[0] + b.x[4] + k; }
APART int passes_a_struct(struct big *p, int k) { return by_value(*p, k) + by_value(*p, 2) + k; }
APART struct big gives_a_struct(int k) { struct big b = {{k, 1, 2, 3, 4}}; b.x[4] = mix(k, k); return b; }
APART int grows(int n) { int *p = __builtin_alloca(n << 2); fill(p, n); return p[1] + mix(n, p[0]); }

APART int chooses(int a, int b)
{
    switch (a) {
    case 0: return b;
    case 1: return mix(b, b) + b;
    case 2: return b + 9;
    case 3: return mix(3, b);
    case 4: b ^= 5; break;
    }
    return b - a;
}

APART int with_asm(int a) { int b = mix(a, 2); __asm__ volatile("addq.l #1,%0" : "+d"(b)); return b + mix(a, b); }

int main(void)
{
    struct big b = gives_a_struct(6);
    int sum = one_save(3) + two_saves(4, 5) + array(1, 2) + only_an_array(2) + leaf_array(2);
    for (int i = -1; i < 6; i++) sum = mix(sum, tail_call(i, i + 1, 9) + chooses(i, sum));
    return sum + many(3, 4, 5, 6) + passes_a_struct(&b, 3) + grows(5) + with_asm(8);
}

#ifdef UNWIND_INIT
int shows_all(void) { __builtin_unwind_init(); return mix(1, 2) + 1; }
#endif
