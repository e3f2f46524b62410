/* y += factor scale A x for a symmetric matrix at each quadrature point of some facets.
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

void apply(int64_t facets, const int32_t (*nodes)[NODES], const real (*table)[NODES],
           const row (*matrices)[POINTS][WIDTH], double scale, double factor,
           const row *restrict x, row *restrict y)
{
    for (int64_t f = 0; f < facets; ++f) {
        union { row all; real each[WIDTH]; } values[POINTS];
        row fluxes[POINTS];
        FOR(q, POINTS) {
            row sum = {0};
            FOR(n, NODES) add(&sum, table[q][n], x + nodes[f][n]);
            values[q].all = sum;
        }
        FOR(q, POINTS) {
            row sum = {0};
            FOR(c, WIDTH) add(&sum, values[q].each[c], matrices[f][q] + c);
            fluxes[q] = sum;
        }
        FOR(n, NODES) {
            row sum = {0};
            FOR(q, POINTS) add(&sum, table[q][n], fluxes + q);
            add(y + nodes[f][n], factor * scale, &sum);
        }
    }
}
