short short_div(short distance, short steps);

#define TABLE 0
#define CALL short_div(a, b & 0xffff ? b : -3)
