typedef struct { short x, y, z; } vector;
typedef struct { short m[3][3]; } matrix; /* In 2.14 fixed point, as are sines and normals. */
typedef struct { short x, y; } point;
typedef struct { unsigned short a, b, c; vector normal; } face;
typedef struct { unsigned short face, depth; unsigned char shade; } visible;

/* The edge of a triangle, stepped down the screen in 16.16 fixed point. */
typedef struct { int x, slope; short top, bottom; } edge;

#define ONE (1 << 14)

int sine(unsigned angle); /* 1,024 angles make a turn. */
void rotation(matrix *out, unsigned yaw, unsigned pitch, unsigned roll);
void transform(vector *out, const vector *in, int count, const matrix *turn, const vector *place);
void project(point *out, const vector *in, int count);
int cull_and_light(visible *out, const face *faces, int count, const vector *world, const point *screen,
                   const matrix *turn);
int set_up_edges(edge *out, const visible *list, int count, const face *faces, const point *screen);
