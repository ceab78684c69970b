/* -m68000: a byte index is scaled as a word, and counted up in memory. */
unsigned next_entry(const unsigned *entries, unsigned char *cursor)
{
    return entries[(*cursor)++];
}
