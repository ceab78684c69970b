/* -m68000: word moves and a swap replace the shifts, mask and or. */
unsigned swap_halves(unsigned low, unsigned high)
{
    return high << 16 | low >> 16;
}
