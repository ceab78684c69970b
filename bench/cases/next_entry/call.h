unsigned next_entry(const unsigned *entries, unsigned char *cursor);

#define CALL next_entry(table, (unsigned char *)table + (a & 7))
