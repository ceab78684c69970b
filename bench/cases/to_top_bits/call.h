unsigned to_top_bits(unsigned opcode);

#define CALL to_top_bits(a)
