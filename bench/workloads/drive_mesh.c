/* Twelve frames of a tumbling model. */
#include "mesh.h"

#define VERTICES 128
#define FACES 256

struct model { vector vertices[VERTICES]; face faces[FACES]; };
struct frame { visible list[FACES]; edge edges[3 * FACES]; };

unsigned run(const struct model *model, unsigned size, struct frame *output)
{
    static vector world[VERTICES];
    static point screen[VERTICES];
    unsigned edges = 0;

    for (int time = 0; time < 12; time++, output++) {
        vector place = {40 * time - 200, 20 * time - 50, 2400 - 60 * time};
        matrix turn;
        int count;

        rotation(&turn, 67 * time, 41 * time + 100, 23 * time);
        transform(world, model->vertices, VERTICES, &turn, &place);
        project(screen, world, VERTICES);
        count = cull_and_light(output->list, model->faces, FACES, world, screen, &turn);
        edges += set_up_edges(output->edges, output->list, count, model->faces, screen);
    }
    return edges;
}
