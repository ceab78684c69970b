/* -m68020: each address mode takes both the scale and the constant. */
short neighbours(const short *row, int i)
{
    return row[i - 1] + row[i + 1];
}
