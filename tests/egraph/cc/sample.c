/* Needs no C library, so that it also runs with -mshort and on ColdFire. It writes four bytes of checksum. */
#define KEEP __attribute__((noipa))

long table[40];
unsigned char bytes[40];

KEEP long scaled(long *p, long i) { return p[i + 3] * 10; }

KEEP unsigned long product(unsigned long a, unsigned long b) { return (a & 255) * (b >> 20); }

KEEP unsigned long tenth(unsigned short x) { return (unsigned long) x / 10 + (unsigned long) x % 7; }

KEEP unsigned long total(const unsigned char *p, unsigned char count) {
  unsigned long sum = 0;
  for (long i = 0; i < count; i++) sum += table[p[i] & 31] >> 24;
  return sum;
}

static void call(long number, long a, const void *b, long c) {
  register long d0 __asm__("d0") = number, d1 __asm__("d1") = a, d3 __asm__("d3") = c;
  register const void *d2 __asm__("d2") = b;
  __asm__ volatile("trap #0" : "+d"(d0) : "d"(d1), "d"(d2), "d"(d3) : "memory");
}

__attribute__((used)) void _start(void) {
  unsigned long sum = 1;
  for (long i = 0; i < 40; i++) {
    sum ^= sum << 13, sum ^= sum >> 17, sum ^= sum << 5;
    table[i] = sum, bytes[i] = sum >> 9;
  }
  for (long i = 0; i < 30; i++)
    sum = (sum << 3) + (sum >> 29) + scaled(table, i) + product(sum, table[i]) + tenth(sum) + total(bytes, i);
  call(4, 1, &sum, 4);
  call(1, 0, 0, 0);
}
