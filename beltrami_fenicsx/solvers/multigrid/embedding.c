/* y += M x on each of WIDTH components, for a scalar sparse matrix M. REAL is as in kernel.c. */
#include <stdint.h>

void apply(int64_t count, const REAL *entries, const int32_t *rows, const int32_t *columns,
           const REAL (*restrict x)[WIDTH], REAL (*restrict y)[WIDTH])
{
    for (int64_t k = 0; k < count; ++k)
        for (int c = 0; c < WIDTH; ++c) y[rows[k]][c] += entries[k] * x[columns[k]][c];
}
