unsigned short percentage(unsigned char part, unsigned char whole);

#define CALL percentage(a, b & 255 ? b : 3)
