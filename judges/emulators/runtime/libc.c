/* The little of the C library that programs on the bare board call. */
#include <stdarg.h>
#include <stddef.h>

extern char _end[];
static char *heap = _end;

void abort(void)
{
    for (;;)
        __asm__ volatile("illegal");
}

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

int strcoll(const char *left, const char *right) { return strcmp(left, right); }

char *strcpy(char *to, const char *from) { return memcpy(to, from, strlen(from) + 1); }

void *memchr(const void *text, int byte, size_t size)
{
    for (const unsigned char *at = text; size; size--, at++)
        if (*at == (unsigned char)byte)
            return (void *)at;
    return NULL;
}

char *strchr(const char *text, int byte) { return memchr(text, byte, strlen(text) + 1); }

char *strpbrk(const char *text, const char *wanted)
{
    for (; *text; text++)
        if (strchr(wanted, *text))
            return (char *)text;
    return NULL;
}

/* Nothing is ever freed, so new memory is still zero. Each block follows its size. */
void *malloc(size_t size)
{
    size_t *block = (size_t *)(((size_t)heap + 3) & ~3);

    *block++ = size;
    heap = (char *)block + size;
    return block;
}

char *strdup(const char *text) { return strcpy(malloc(strlen(text) + 1), text); }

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
int toupper(int c) { return islower(c) ? c - 32 : c; }

/* Only for digits in base 10. */
long strtol(const char *text, char **end, int base)
{
    long value = 0;

    if (base != 10)
        abort();
    for (; isdigit(*text); text++)
        value = value * 10 + *text - '0';
    if (end)
        *end = (char *)text;
    return value;
}

int atoi(const char *text) { return strtol(text, NULL, 10); }

static char *put_digits(char *out, unsigned value)
{
    if (value >= 10)
        out = put_digits(out, value / 10);
    *out = '0' + value % 10;
    return out + 1;
}

/* Only for %d and %s. */
int sprintf(char *to, const char *format, ...)
{
    char *out = to;
    va_list arguments;

    va_start(arguments, format);
    for (; *format; format++)
        if (*format != '%')
            *out++ = *format;
        else if (*++format == 's')
            out += strlen(strcpy(out, va_arg(arguments, char *)));
        else if (*format == 'd') {
            int value = va_arg(arguments, int);
            if (value < 0)
                *out++ = '-';
            out = put_digits(out, value < 0 ? -(unsigned)value : value);
        } else
            abort();
    va_end(arguments);
    *out = 0;
    return out - to;
}

/* Shell's sort. */
void qsort(void *items, size_t count, size_t size, int (*compare)(const void *, const void *))
{
    char held[size], *first = items, *end = first + count * size;

    for (size_t gap = count; gap > 1;) {
        gap = (gap + 1) / 3;
        size_t step = gap * size;
        for (char *next = first + step; next < end; next += size) {
            char *at = next;
            memcpy(held, at, size);
            for (; at >= first + step && compare(at - step, held) > 0; at -= step)
                memcpy(at, at - step, size);
            memcpy(at, held, size);
        }
    }
}

/* There is no longjmp, so this returns once. */
int _setjmp(void *place) { return 0; }
