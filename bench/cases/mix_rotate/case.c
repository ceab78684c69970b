/* -m68000: a swap and a rotation by 3 replace a rotation by 13. */
unsigned mix_rotate(unsigned hash, unsigned word)
{
    hash ^= word;
    return hash << 13 | hash >> 19;
}
