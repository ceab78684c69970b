/* -m68020: a shift reads only the low bits of its count, so a byte needs no extension. */
unsigned low_mask(unsigned bits, unsigned char count)
{
    return bits & ~(~0u << count);
}
