unsigned masked_mul(unsigned sample, unsigned volume);

#define TABLE 0
#define CALL masked_mul(a, b)
