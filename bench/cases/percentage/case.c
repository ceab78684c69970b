/* -m68000: the dividend fits a word, so one divu replaces the call to __divsi3. */
unsigned short percentage(unsigned char part, unsigned char whole)
{
    return part * 100 / whole;
}
