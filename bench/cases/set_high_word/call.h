unsigned set_high_word(unsigned address, unsigned step, unsigned short bank);

#define OPERANDS 3
#define TABLE 0
#define CALL set_high_word(a, b, c)
