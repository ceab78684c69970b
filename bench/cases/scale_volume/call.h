int scale_volume(short sample, unsigned char volume);

#define CALL scale_volume(a, b)
