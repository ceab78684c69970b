int whole_parts(int width, int height);

#define CALL whole_parts(a, b)
