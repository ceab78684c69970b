unsigned low_mask(unsigned bits, unsigned char count);

#define CALL low_mask(a, b & 31)
