short neighbours(const short *row, int i);

#define CALL neighbours((short *)table + 512, (signed char)a)
