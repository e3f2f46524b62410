/* Factorise and solve WIDTH sparse symmetric matrices that share one pattern.
 *
 * WIDTH counts the components. The factors are L D Lt, found row by row along the
 * elimination tree. L is kept in single precision, which halves the memory traffic; sums are in
 * double precision, so that a solve stays linear and symmetric.
 */
#include <stdint.h>

#define FOR(i, n) for (int64_t i = 0; i < (n); ++i)
#define EACH for (int c = 0; c < WIDTH; ++c)

/* The elimination tree and the length of each column of L, from the strict lower triangle by
 * rows. Gives up and returns 0 once L has more than `limit` entries. */
int64_t analyse(int64_t size, int64_t limit, const int32_t *row_start, const int32_t *column,
                int32_t *parent, int32_t *lengths, int32_t *seen)
{
    FOR(k, size) {
        parent[k] = -1, lengths[k] = 0, seen[k] = k;
        for (int32_t p = row_start[k]; p < row_start[k + 1]; ++p)
            for (int32_t i = column[p]; seen[i] != k; i = parent[i]) {
                if (parent[i] < 0) parent[i] = k;
                ++lengths[i], --limit, seen[i] = k;
            }
        if (limit < 0) return 0;
    }
    return 1;
}

/* Fill `row` and `lower`, by columns, and replace the diagonal `pivots` by 1 / D. */
void factorise(int64_t size, const int32_t *row_start, const int32_t *column,
               const double (*entries)[WIDTH], const int32_t *parent, const int64_t *start,
               int32_t *restrict row, double (*restrict lower)[WIDTH],
               double (*restrict pivots)[WIDTH], int32_t (*scratch)[size],
               double (*restrict work)[WIDTH])
{
    int32_t *filled = scratch[0], *seen = scratch[1], *stack = scratch[2];
    FOR(k, size) {
        int64_t top = size;
        filled[k] = 0, seen[k] = k;
        for (int32_t p = row_start[k]; p < row_start[k + 1]; ++p) {
            int64_t length = 0;
            EACH work[column[p]][c] += entries[p][c];
            for (int32_t i = column[p]; seen[i] != k; i = parent[i]) stack[length++] = i, seen[i] = k;
            while (length) stack[--top] = stack[--length];
        }
        double pivot[WIDTH], y[WIDTH];
        EACH pivot[c] = pivots[k][c];
        for (; top < size; ++top) {
            const int32_t i = stack[top];
            const int64_t end = start[i] + filled[i]++;
            EACH y[c] = work[i][c], work[i][c] = 0;
            for (int64_t p = start[i]; p < end; ++p) EACH work[row[p]][c] -= lower[p][c] * y[c];
            EACH lower[end][c] = y[c] * pivots[i][c], pivot[c] -= lower[end][c] * y[c];
            row[end] = k;
        }
        EACH pivots[k][c] = 1 / pivot[c];
    }
}

/* Replace x by the solution. */
void solve(int64_t size, const int64_t *start, const int32_t *row, const float (*lower)[WIDTH],
           const double (*pivots)[WIDTH], double (*restrict x)[WIDTH])
{
    double y[WIDTH];
    FOR(i, size) {
        EACH y[c] = x[i][c];
        for (int64_t p = start[i]; p < start[i + 1]; ++p) EACH x[row[p]][c] -= lower[p][c] * y[c];
    }
    for (int64_t i = size - 1; i >= 0; --i) {
        EACH y[c] = x[i][c] * pivots[i][c];
        for (int64_t p = start[i]; p < start[i + 1]; ++p) EACH y[c] -= lower[p][c] * x[row[p]][c];
        EACH x[i][c] = y[c];
    }
}
