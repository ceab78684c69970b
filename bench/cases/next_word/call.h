unsigned short next_word(const unsigned short *words, unsigned short *cursor);

static unsigned call(unsigned short cursor)
{
    static unsigned short words[0x10000];

    words[cursor] = next();
    unsigned word = next_word(words, &cursor);
    return word << 16 | cursor;
}

#define OPERANDS 1
#define TABLE 0
#define CALL call(a)
