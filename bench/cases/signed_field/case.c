/* -m68000: load the top byte and shift it by 2, in place of a shift by 26. */
int signed_field(int packed)
{
    return packed >> 26;
}
