#define STB_IMAGE_IMPLEMENTATION
#define STB_IMAGE_STATIC
#define STBI_ONLY_JPEG
#define STBI_NO_STDIO
#define STBI_NO_LINEAR
#define STBI_NO_THREAD_LOCALS
#define STBI_ASSERT(condition)
#include <stb/stb_image.h>

unsigned char *jpeg_decode(const unsigned char *file, int size, int *width, int *height)
{
    int channels;

    return stbi_load_from_memory(file, size, width, height, &channels, 3);
}
