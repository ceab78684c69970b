/* Functions with many kinds of control flow. main returns a sum of what they give. */
#define APART __attribute__((noipa))

volatile int port;
int table[16] = {3, -1, 4, 1, -5, 9, 2, 6, 0, 3, -5, 8, 9, 7, 0, 3};

APART int twice(int x) { return x + x + port; }

APART int cases(const unsigned char *code, int value)
{
    for (;;)
        switch (*code++) {
        case 0: return value;
        case 1: value++; break;
        case 2: value = twice(value); break;
        case 3: value ^= 0x55; /* Falls through. */
        case 4: value = ~value; break;
        case 6: value -= table[value & 15]; break;
        }
}

APART int early(int *p, int n)
{
    if (!p)
        return -1;
    if (n < 0)
        return twice(n);
    int sum = 0;
    for (int i = 0; i < n; i++)
        if (p[i] < 0)
            sum += twice(p[i]);
        else if (p[i] > 7)
            break;
    return sum;
}

APART int nested(unsigned n)
{
    int found = 0;
    while (n--)
        for (const int *p = table; *p; p++)
            found += *p == (int)n ? 5 : *p & 1;
    return found;
}

APART int with_asm(int x)
{
    if (x > 2) {
        __asm__ volatile("addq.l #3,%0" : "+d"(x));
        port = 0;
    } else if (x)
        __asm__ volatile("" ::: "memory");
    return x > 6 ? x : -x;
}

APART int gotos(int n)
{
    static const void *const places[] = {&&up, &&down, &&out};
    int sum = n;
    goto *places[n & 1];
up:
    sum += sum & 2 ? 3 : table[n & 7];
down:
    sum ^= n--;
    goto *places[n > 0 ? n & 1 : 2];
out:
    return sum;
}

int main(void)
{
    static const unsigned char code[] = {1, 2, 9, 3, 4, 5, 6, 1, 0};
    unsigned sum = early(0, 1);
    for (int i = -1; i < 9; i++)
        sum = sum * 2 + cases(code, i) + early(table, i) + nested(i & 7) + with_asm(i) + gotos(i);
    return sum;
}
