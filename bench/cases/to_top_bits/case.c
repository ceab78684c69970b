/* -m68000: mask and rotate right by 5, in place of a long shift by 27. */
unsigned to_top_bits(unsigned opcode)
{
    return opcode << 27;
}
