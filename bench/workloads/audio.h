typedef struct {
    const signed char *samples;
    unsigned position, step, length; /* In 16.16 fixed point. */
    unsigned char volume;            /* Up to 64. */
    unsigned char pan;               /* From 0 at the left to 255 at the right. */
} voice;

/* Coefficients are in 2.14 fixed point. */
typedef struct { short b0, b1, b2, a1, a2, x1, x2, y1, y2; } biquad;

typedef struct { short *line; unsigned short length, at; short feedback; } echo;

void mix_voice(int *bus, int frames, voice *v);
void bus_to_samples(short *out, const int *bus, int count, short gain);
void filter_channel(short *samples, int frames, biquad *f);
void add_echo(short *samples, int count, echo *e);
