/* The geometry stage of a flat-shaded 3D game: words in memory, and ints in the arithmetic. */
#include "mesh.h"

#define FOCAL_LENGTH 300
#define CENTRE_X 160
#define CENTRE_Y 100
#define AMBIENT 40

static const vector light = {-9459, 9459, -9459};

/* An odd polynomial over the half turn around zero. */
int sine(unsigned angle)
{
    int x = angle & 1023, square;

    x = x < 256 ? x : x < 768 ? 512 - x : x - 1024;
    x *= ONE / 256;
    square = x * x >> 14;
    return x * (25736 - (square * (10512 - (square * 1160 >> 14)) >> 14)) >> 14;
}

static void multiply(matrix *out, const matrix *a, const matrix *b)
{
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) {
            int sum = 0;

            for (int k = 0; k < 3; k++)
                sum += a->m[i][k] * b->m[k][j];
            out->m[i][j] = sum >> 14;
        }
}

void rotation(matrix *out, unsigned yaw, unsigned pitch, unsigned roll)
{
    int sy = sine(yaw), cy = sine(yaw + 256);
    int sp = sine(pitch), cp = sine(pitch + 256);
    int sr = sine(roll), cr = sine(roll + 256);
    matrix y = {{{cy, 0, sy}, {0, ONE, 0}, {-sy, 0, cy}}};
    matrix p = {{{ONE, 0, 0}, {0, cp, -sp}, {0, sp, cp}}};
    matrix r = {{{cr, -sr, 0}, {sr, cr, 0}, {0, 0, ONE}}};
    matrix both;

    multiply(&both, &y, &p);
    multiply(out, &both, &r);
}

void transform(vector *out, const vector *in, int count, const matrix *turn, const vector *place)
{
    for (int i = 0; i < count; i++) {
        int x = in[i].x, y = in[i].y, z = in[i].z;

        out[i].x = ((turn->m[0][0] * x + turn->m[0][1] * y + turn->m[0][2] * z) >> 14) + place->x;
        out[i].y = ((turn->m[1][0] * x + turn->m[1][1] * y + turn->m[1][2] * z) >> 14) + place->y;
        out[i].z = ((turn->m[2][0] * x + turn->m[2][1] * y + turn->m[2][2] * z) >> 14) + place->z;
    }
}

void project(point *out, const vector *in, int count)
{
    for (int i = 0; i < count; i++) {
        int z = in[i].z < 1 ? 1 : in[i].z;

        out[i].x = CENTRE_X + in[i].x * FOCAL_LENGTH / z;
        out[i].y = CENTRE_Y - in[i].y * FOCAL_LENGTH / z;
    }
}

int cull_and_light(visible *out, const face *faces, int count, const vector *world, const point *screen,
                   const matrix *turn)
{
    /* Turn the light back once, instead of turning every normal. */
    int lx = (turn->m[0][0] * light.x + turn->m[1][0] * light.y + turn->m[2][0] * light.z) >> 14;
    int ly = (turn->m[0][1] * light.x + turn->m[1][1] * light.y + turn->m[2][1] * light.z) >> 14;
    int lz = (turn->m[0][2] * light.x + turn->m[1][2] * light.y + turn->m[2][2] * light.z) >> 14;
    int kept = 0;

    for (int i = 0; i < count; i++) {
        const face *f = &faces[i];
        const point *a = &screen[f->a], *b = &screen[f->b], *c = &screen[f->c];
        int brightness;

        if ((b->x - a->x) * (c->y - a->y) - (b->y - a->y) * (c->x - a->x) <= 0)
            continue;
        brightness = (f->normal.x * lx + f->normal.y * ly + f->normal.z * lz) >> 14;
        if (brightness < 0)
            brightness = 0;
        out[kept].face = i;
        out[kept].depth = (world[f->a].z + world[f->b].z + world[f->c].z) / 3;
        out[kept].shade = AMBIENT + (brightness * (255 - AMBIENT) >> 14);
        kept++;
    }
    return kept;
}

static edge *add_edge(edge *out, const point *from, const point *to)
{
    if (from->y == to->y)
        return out;
    if (from->y > to->y) {
        const point *lower = from;

        from = to;
        to = lower;
    }
    out->top = from->y;
    out->bottom = to->y;
    out->slope = (to->x - from->x) * 65536 / (to->y - from->y);
    out->x = from->x * 65536 + 32768;
    if (out->top < 0) {
        out->x -= out->top * out->slope;
        out->top = 0;
    }
    return out + 1;
}

int set_up_edges(edge *out, const visible *list, int count, const face *faces, const point *screen)
{
    edge *next = out;

    for (int i = 0; i < count; i++) {
        const face *f = &faces[list[i].face];

        next = add_edge(next, &screen[f->a], &screen[f->b]);
        next = add_edge(next, &screen[f->b], &screen[f->c]);
        next = add_edge(next, &screen[f->c], &screen[f->a]);
    }
    return next - out;
}
