/* -m68000: btst and seq turn the bit into 1 or 0, in place of a shift by 20. */
int flag_clear(unsigned flags)
{
    return !(flags & 0x100000);
}
