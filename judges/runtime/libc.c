/* The little of the C library that programs on the bare board call. */
#include <stddef.h>

extern char _end[];
static char *heap = _end;

void abort(void)
{
    for (;;)
        __asm__ volatile("illegal");
}

/* The board has no files. */
size_t fread(void *to, size_t size, size_t count, void *file) { abort(); }
int ferror(void *file) { abort(); }

/* Long words move only between even addresses, as a 68000 demands. */
void *memcpy(void *to, const void *from, size_t size)
{
    typedef unsigned __attribute__((may_alias)) word;
    char *out = to;
    const char *in = from;

    if (size >= 8 && (((size_t)out | (size_t)in) & 1) == 0)
        for (; size >= 4; size -= 4, out += 4, in += 4)
            *(word *)out = *(const word *)in;
    while (size--)
        *out++ = *in++;
    return to;
}

void *memmove(void *to, const void *from, size_t size)
{
    char *out = (char *)to + size;
    const char *in = (const char *)from + size;

    if (out <= in)
        return memcpy(to, from, size);
    while (size--)
        *--out = *--in;
    return to;
}

void *memset(void *to, int byte, size_t size)
{
    typedef unsigned __attribute__((may_alias)) word;
    char *out = to;

    if (size >= 8 && ((size_t)out & 1) == 0) {
        word four = (unsigned char)byte;
        four |= four << 8;
        four |= four << 16;
        for (; size >= 4; size -= 4, out += 4)
            *(word *)out = four;
    }
    while (size--)
        *out++ = byte;
    return to;
}

int memcmp(const void *left, const void *right, size_t size)
{
    const unsigned char *a = left, *b = right;

    for (; size; size--, a++, b++)
        if (*a != *b)
            return *a - *b;
    return 0;
}

size_t strlen(const char *text)
{
    const char *end = text;

    while (*end)
        end++;
    return end - text;
}

int strcmp(const char *left, const char *right)
{
    return memcmp(left, right, strlen(left) + 1);
}

/* Nothing is ever freed, so new memory is still zero. Each block follows its size. */
void *malloc(size_t size)
{
    size_t *block = (size_t *)(((size_t)heap + 3) & ~3);

    *block++ = size;
    heap = (char *)block + size;
    return block;
}

void *calloc(size_t count, size_t size) { return malloc(count * size); }

void *realloc(void *old, size_t size)
{
    size_t held = old ? ((size_t *)old)[-1] : 0;

    return memcpy(malloc(size), old, held < size ? held : size);
}

void free(void *block) { (void)block; }

int isdigit(int c) { return c >= '0' && c <= '9'; }
int islower(int c) { return c >= 'a' && c <= 'z'; }
int isupper(int c) { return c >= 'A' && c <= 'Z'; }
int isalpha(int c) { return islower(c) || isupper(c); }
int isalnum(int c) { return isalpha(c) || isdigit(c); }
int isxdigit(int c) { return isdigit(c) || ((c | 32) >= 'a' && (c | 32) <= 'f'); }
int isblank(int c) { return c == ' ' || c == '\t'; }
int isspace(int c) { return c == ' ' || (c >= '\t' && c <= '\r'); }
int isprint(int c) { return c >= ' ' && c <= '~'; }
int isgraph(int c) { return c > ' ' && c <= '~'; }
int ispunct(int c) { return isgraph(c) && !isalnum(c); }
int iscntrl(int c) { return (c >= 0 && c < ' ') || c == 127; }
int tolower(int c) { return isupper(c) ? c + 32 : c; }
