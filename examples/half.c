/* GCC shifts by 15 for the sign, which takes a 68000 long. */
short half(short s) { return s / 2; }
