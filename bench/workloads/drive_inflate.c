/* Decompress a stream, 16 KB of output at a time. */
#include "zlib.h"

unsigned run(unsigned char *packed, unsigned size, unsigned char *output)
{
    z_stream stream = {.next_in = packed, .avail_in = size, .next_out = output};
    int status = inflateInit(&stream);

    while (status == Z_OK) {
        stream.avail_out = 16384;
        status = inflate(&stream, Z_NO_FLUSH);
    }
    if (status != Z_STREAM_END)
        __builtin_abort();
    inflateEnd(&stream);
    return stream.total_out;
}
