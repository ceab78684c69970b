#include "md5.h"

unsigned run(const char *text, unsigned size, unsigned char *output)
{
    md5_buffer(text, size, output);
    return 16;
}
