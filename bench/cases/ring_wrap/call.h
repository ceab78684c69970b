unsigned short ring_wrap(unsigned short head, unsigned short size);

#define TABLE 0
#define CALL ring_wrap(a, b & 0xffff ? b : 3)
