unsigned hash (const unsigned *p, int n)
{
  unsigned h = 0;
  while (n--)
    h = (h << 13 | h >> 19) ^ *p++;
  return h;
}

unsigned mix (unsigned a, unsigned b) { return (a << 11 | a >> 21) + b; }
