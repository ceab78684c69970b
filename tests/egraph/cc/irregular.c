/* Each function but the first and the last must stay as GCC wrote it. */
#define WORK(x) ((unsigned char) (x) * (volume & 0x3fff))
extern long volume;
void *buffer[40];
int setjmp(void *);
void away(void);

long first(long x) { return WORK(x); }
__attribute__((optimize("O0"))) long unoptimized(long x) { return WORK(x); }
__attribute__((optimize("Og"))) long for_debugging(long x) { return WORK(x); }
__attribute__((optimize("trapv"))) long trapping(long x) { return WORK(x); }

long returns_twice(long x) {
  if (!setjmp(buffer)) away();
  return WORK(x);
}

long builtin(long x) {
  if (!__builtin_setjmp(buffer)) away();
  return WORK(x);
}

long has_label(long x) {
  __label__ out;
  __attribute__((noinline)) void inner(void) { if (volume) goto out; }
  inner();
  x++;
out:
  return WORK(x);
}

long renamed(long x) __asm__("last");
long renamed(long x) { return WORK(x + 1); }
