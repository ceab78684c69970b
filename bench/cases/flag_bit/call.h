int flag_bit(unsigned flags);

#define OPERANDS 1
#define TABLE 0
#define CALL flag_bit(a)
