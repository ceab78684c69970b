/* Encode an RGB picture, 128 pixels wide, and decode it again. */
#define QOI_NO_STDIO
#include <qoi.h>

unsigned run(const unsigned char *pixels, unsigned size, unsigned char *output)
{
    qoi_desc shape = {.width = 128, .height = size / (3 * 128), .channels = 3, .colorspace = QOI_SRGB};
    int length;
    void *packed = qoi_encode(pixels, &shape, &length);

    __builtin_memcpy(output, qoi_decode(packed, length, &shape, 3), size);
    return length;
}
