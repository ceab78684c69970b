unsigned fixed_mul(unsigned value, unsigned short fraction);

#define TABLE 0
#define CALL fixed_mul(a, b)
