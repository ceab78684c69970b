/* -m68000: both shifts leave signed words, so one muls replaces the call to __mulsi3. */
int whole_parts(int width, int height)
{
    return (width >> 16) * (height >> 20);
}
