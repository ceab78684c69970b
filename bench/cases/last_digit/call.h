unsigned last_digit(unsigned number);

#define CALL last_digit(a)
