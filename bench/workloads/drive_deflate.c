/* Compress a text at zlib's default level. */
#include "zlib.h"

unsigned run(unsigned char *text, unsigned size, unsigned char *output)
{
    z_stream stream = {.next_in = text, .avail_in = size, .next_out = output, .avail_out = 2 * size};

    if (deflateInit(&stream, Z_DEFAULT_COMPRESSION) != Z_OK || deflate(&stream, Z_FINISH) != Z_STREAM_END)
        __builtin_abort();
    deflateEnd(&stream);
    return stream.total_out;
}
