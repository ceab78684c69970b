/* The sound path of a music player: an interpolating stereo mixer, a master gain, a filter and an echo. */
#include "audio.h"

static short clip(int sample)
{
    return sample > 32767 ? 32767 : sample < -32768 ? -32768 : sample;
}

void mix_voice(int *bus, int frames, voice *v)
{
    int left = v->volume * (255 - v->pan) >> 6, right = v->volume * v->pan >> 6;
    unsigned position = v->position;

    for (int i = 0; i < frames; i++) {
        const signed char *at = v->samples + (position >> 16);
        int fraction = position >> 8 & 255;
        int sample = at[0] * 256 + (at[1] - at[0]) * fraction;

        *bus++ += sample * left;
        *bus++ += sample * right;
        position += v->step;
        if (position >= v->length)
            position -= v->length;
    }
    v->position = position;
}

void bus_to_samples(short *out, const int *bus, int count, short gain)
{
    for (int i = 0; i < count; i++)
        out[i] = clip((bus[i] >> 10) * gain >> 8);
}

void filter_channel(short *samples, int frames, biquad *f)
{
    for (int i = 0; i < frames; i++, samples += 2) {
        int x = *samples;
        int y = (f->b0 * x + f->b1 * f->x1 + f->b2 * f->x2 - f->a1 * f->y1 - f->a2 * f->y2 + (1 << 13)) >> 14;

        f->x2 = f->x1;
        f->x1 = x;
        f->y2 = f->y1;
        f->y1 = *samples = clip(y);
    }
}

void add_echo(short *samples, int count, echo *e)
{
    for (int i = 0; i < count; i++) {
        short sample = clip(samples[i] + (e->line[e->at] * e->feedback >> 15));

        samples[i] = e->line[e->at] = sample;
        if (++e->at == e->length)
            e->at = 0;
    }
}
