unsigned shift_count(unsigned bits, signed char up, short down);

#define OPERANDS 3
#define TABLE 0
#define CALL shift_count(a, b & 31, c & 31)
