int sum_third(short x, short y);

#define CALL sum_third(a, b)
