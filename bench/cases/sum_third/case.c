/* -m68000: a third of 17 bits fits a word, so one divs replaces the call to __divsi3. */
int sum_third(short x, short y)
{
    return (x + y) / 3;
}
