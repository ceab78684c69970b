/* On a 68000 GCC calls __mulsi3 here, although one word multiply is enough. */
long scale(unsigned char sample, long volume) { return sample * (volume & 0x3fff); }
