/* Everyday arithmetic: an orbit in floats, with square roots by Newton's method, and a series in doubles. */
static float square_root(float square)
{
    float root = 1;

    for (int i = 0; i < 4; i++)
        root = (root + square / root) * 0.5f;
    return root;
}

static double exponential(double x)
{
    double sum = 0;

    for (int i = 0; i < 8; i++) {
        static const double terms[] = {1. / 5040, 1. / 720, 1. / 120, 1. / 24, 1. / 6, 1. / 2, 1, 1};
        sum = sum * x + terms[i];
    }
    return sum;
}

unsigned run(const void *input, unsigned size, double *output)
{
    float x = 1, y = 0, dx = 0, dy = 1.1f;
    unsigned sum = 0;

    for (int step = 0; step < 150; step++) {
        float square = x * x + y * y, pull = 0.05f / (square * square_root(square));

        dx -= x * pull;
        dy -= y * pull;
        x += dx * 0.05f;
        y += dy * 0.05f;
        *output = exponential(x) / ((float)step + 1);
        sum += (int)(*output++ * 1e6) + (y < 0);
    }
    return sum;
}
