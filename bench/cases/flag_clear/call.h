int flag_clear(unsigned flags);

#define CALL flag_clear(a)
