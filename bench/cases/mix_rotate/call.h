unsigned mix_rotate(unsigned hash, unsigned word);

#define CALL mix_rotate(a, b)
