unsigned top_nibble(unsigned pixels);

#define OPERANDS 1
#define TABLE 0
#define CALL top_nibble(a)
