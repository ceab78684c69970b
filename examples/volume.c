/* GCC calls __mulsi3 here on a 68000, although one word multiply is enough. */
long scale(unsigned char sample, long volume) { return (sample - 128) * (volume & 0x3fff) >> 8; }
