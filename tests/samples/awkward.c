/* Every kind of edge and insn that a dump can hold. */
#include <setjmp.h>

extern int h(int), table[100];
extern void undo(int *);
volatile short port;
jmp_buf buffer;
void *words[5];
struct fields { int a : 5, b : 7; };

int mixed(int *p, int n, char *q, struct fields *s, double d, long long x)
{
  int t = 0;
  for (int j = 0; j < n; j++) {
    t += p[j * 3 + n];
    *q++ = port = t;
  }
  switch (n) {
  case 1: t++; break;
  case 2: t = h("a(b\"]"[t]); break;
  case 3: t *= 7; break;
  case 4: t /= n; break;
  case 5: s->a = s->b; break;
  case 9: t = d * 1.5 + (x >> 3);
  }
  asm volatile ("nop\n\t.ascii \"(\"" : "+d" (t) : : "memory");
  return table[t] + (t < n);
}

int returns_twice(int x) { int y = x * 3; if (setjmp(buffer)) return y; h(y); return h(x); }
int builtin_twice(int x) { int y = x * 3; if (__builtin_setjmp(words)) return y; return h(1); }
int cleans_up(int *p) { int y __attribute__((cleanup(undo))) = *p; return h(h(y) + p[1]); }
int computed(int x) { static void *to[] = { &&a, &&b }; int y = x * 5; goto *to[x]; a: return y; b: return 2; }
int asm_goto(int x) { int y = x * 9; asm goto ("jra %l0" : : : : out); return 0; out: return y; }
static __attribute__((noinline)) int twice(int x) { return 2 * h(x); }
int sibling(int x) { return twice(x + 1); }
void forever(int x) { for (int y = x * 11;; y += x) if (h(y)) port = y; }

int non_local(int x)
{
  __label__ out;
  int y = x * 7;
  __attribute__((noinline)) void inner(void) { if (h(x)) goto out; }
  inner();
  return 1;
out:
  return y;
}
