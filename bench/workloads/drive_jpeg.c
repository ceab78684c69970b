/* Decode a JPEG file to RGB. */
unsigned char *jpeg_decode(const unsigned char *file, int size, int *width, int *height);

unsigned run(const unsigned char *file, unsigned size, unsigned char *output)
{
    int width, height;
    unsigned char *pixels = jpeg_decode(file, size, &width, &height);

    if (!pixels)
        __builtin_abort();
    __builtin_memcpy(output, pixels, 3 * width * height);
    return 3 * width * height;
}
