unsigned swap_halves(unsigned low, unsigned high);

#define CALL swap_halves(a, b)
