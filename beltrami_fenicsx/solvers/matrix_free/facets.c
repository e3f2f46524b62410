/* A boundary integral with a symmetric matrix at each quadrature point of some facets.
 * Macros: WIDTH (components), the NODES and POINTS of a facet, and REAL as in kernel.c.
 */
#include <stdint.h>

#define FOR(i, n) for (int i = 0; i < (n); ++i)
typedef REAL real;
/* The components as vectors of a length that every CPU has, and what is left over. */
typedef real part __attribute__((vector_size(16), aligned(sizeof(real))));
#define EACH (int)(sizeof(part) / sizeof(real))
typedef struct { part parts[WIDTH / EACH]; real rest[WIDTH % EACH]; } row;

static inline void add(row *sum, real factor, const row *term)
{
    FOR(k, WIDTH / EACH) sum->parts[k] += factor * term->parts[k];
    FOR(k, WIDTH % EACH) sum->rest[k] += factor * term->rest[k];
}

/* y += scale A x */
void apply(int64_t facets, const int32_t (*nodes)[NODES], const real (*table)[NODES],
           const row (*matrices)[POINTS][WIDTH], double scale,
           const row *restrict x, row *restrict y)
{
    for (int64_t f = 0; f < facets; ++f) {
        union { row all; real each[WIDTH]; } values[POINTS];
        row fluxes[POINTS];
        FOR(q, POINTS) {
            row sum = {};
            FOR(n, NODES) add(&sum, table[q][n], x + nodes[f][n]);
            values[q].all = sum;
        }
        FOR(q, POINTS) {
            row sum = {};
            FOR(c, WIDTH) add(&sum, values[q].each[c], matrices[f][q] + c);
            fluxes[q] = sum;
        }
        FOR(n, NODES) {
            row sum = {};
            FOR(q, POINTS) add(&sum, table[q][n], fluxes + q);
            add(y + nodes[f][n], scale, &sum);
        }
    }
}

/* Add the matrices, times the table, to the blocks of their facets' nodes. */
void add_blocks(int64_t facets, const int32_t (*nodes)[NODES], const double (*table)[NODES],
                const double (*matrices)[POINTS][WIDTH * WIDTH], double (*restrict blocks)[WIDTH * WIDTH])
{
    for (int64_t f = 0; f < facets; ++f) FOR(n, NODES) FOR(q, POINTS) FOR(k, WIDTH * WIDTH)
        blocks[nodes[f][n]][k] += table[q][n] * matrices[f][q][k];
}

/* Gauss-Jordan elimination in place. Definite blocks need no pivoting. */
void invert(int64_t count, double (*a)[WIDTH][WIDTH])
{
    for (int64_t k = 0; k < count; ++k) FOR(p, WIDTH) {
        double pivot[WIDTH];
        FOR(j, WIDTH) pivot[j] = (j == p ? 1 : a[k][p][j]) * (1 / a[k][p][p]);
        FOR(i, WIDTH) {
            const double factor = a[k][i][p];
            FOR(j, WIDTH) a[k][i][j] = i == p ? pivot[j] : (j != p) * a[k][i][j] - factor * pivot[j];
        }
    }
}

/* Multiply the rows of x at some nodes by their blocks. */
void transform(int64_t count, const int32_t *nodes, const row (*blocks)[WIDTH], real (*x)[WIDTH])
{
    for (int64_t k = 0; k < count; ++k) {
        row sum = {};
        FOR(c, WIDTH) add(&sum, x[nodes[k]][c], blocks[k] + c);
        __builtin_memcpy(x[nodes[k]], &sum, sizeof sum);
    }
}
