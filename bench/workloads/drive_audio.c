/* Play a chord on four voices, in blocks of 256 stereo frames. The input is one looped 8-bit sample. */
#include "audio.h"

#define FRAMES 256

unsigned run(const signed char *sample, unsigned size, short *output)
{
    static int bus[2 * FRAMES];
    static short line[1000];
    voice voices[] = {
        {sample, 0, 0x08000, (size - 1) << 16, 64, 128},
        {sample, 0, 0x10000, (size - 1) << 16, 48, 40},
        {sample, 0, 0x1428a, (size - 1) << 16, 40, 215},
        {sample, 0, 0x17f91, (size - 1) << 16, 36, 90},
    };
    biquad left = {1105, 2210, 1105, -18727, 6763}, right = left;
    echo hall = {line, 1000, 0, 11000};

    for (int block = 0; block < 8; block++, output += 2 * FRAMES) {
        __builtin_memset(bus, 0, sizeof bus);
        for (int i = 0; i < 4; i++)
            mix_voice(bus, FRAMES, &voices[i]);
        bus_to_samples(output, bus, 2 * FRAMES, 700);
        filter_channel(output, FRAMES, &left);
        filter_channel(output + 1, FRAMES, &right);
        add_echo(output, 2 * FRAMES, &hall);
    }
    return 8 * FRAMES;
}
