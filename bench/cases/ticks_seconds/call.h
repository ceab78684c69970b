unsigned ticks_seconds(unsigned ticks);

#define OPERANDS 1
#define TABLE 0
#define CALL ticks_seconds(a)
