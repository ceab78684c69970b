union codes {
    unsigned all;
    struct { unsigned first : 3, second : 6, rest : 23; } field;
};

short field_index(const short *levels, union codes in);

#define OPERANDS 1
#define TABLE 64
#define CALL field_index(shorts, (union codes){a})
