unsigned long_by_word(unsigned stride, unsigned short rows);

#define CALL long_by_word(a, b)
