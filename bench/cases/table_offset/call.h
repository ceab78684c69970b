int table_offset(const int *table, int i);

static int call(unsigned a)
{
    static int entries[0x40003];
    int at = (int)(a << 14) >> 14;

    entries[0x20003 + at] = next();
    return table_offset(entries + 0x20000, at);
}

#define OPERANDS 1
#define TABLE 0
#define CALL call(a)
