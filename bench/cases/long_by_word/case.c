/* -m68000: one factor is a word, so two mulu replace the call to __mulsi3. */
unsigned long_by_word(unsigned stride, unsigned short rows)
{
    return stride * rows;
}
