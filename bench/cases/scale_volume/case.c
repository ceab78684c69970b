/* -m68000: a byte plus one still fits a word, so one muls replaces the call to __mulsi3. */
int scale_volume(short sample, unsigned char volume)
{
    return sample * (volume + 1) >> 8;
}
