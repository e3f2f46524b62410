/* The action of a bilinear form with constant coefficients, LANES cells at a time.
 *
 * No physics lives here: the pointwise matrices are read off the UFL form at run time.
 * Macros: DIM, WIDTH (components), NODES and POINTS (per cell), LANES, LINE (nodes and Gauss points
 * per direction of a tensor-product cell; 0 for a simplex), STRAIGHT (simplices with one metric
 * each), MASS (whether there is a mass term), REAL (the type of vectors and arithmetic), and FLUXES
 * (statements that give each flux f[i] from the gradients g[j] and the moduli).
 */
#include <stdint.h>

typedef REAL real;
typedef real vec __attribute__((vector_size(sizeof(real) * LANES), aligned(sizeof(real))));
typedef real local_vec __attribute__((vector_size(sizeof(real) * LANES)));

/* The metric at a point. Any cell may have just one; a straight simplex is compiled for that. */
#define METRIC(batch, q) op->metrics[!STRAIGHT && op->measured > 1 ? batch * POINTS + q : batch]
/* On a straight cell the mass term acts at the nodes, through the reference mass matrix. */
#define MASS_POINTS (STRAIGHT ? NODES : POINTS)
/* A component at the points: its slope in each direction, and from here on its values. */
#define VALUES (DIM * POINTS)
#define SLOTS (VALUES + MASS_POINTS + !!LINE) /* a power of two would thrash the cache */
#define FOR(i, n) for (int i = 0; i < (n); ++i)
#define UNROLLED(i, n) _Pragma("GCC unroll 16") FOR(i, n)
#define ROLLED(i, n) _Pragma("GCC unroll 1") FOR(i, n)
#define INLINE static inline __attribute__((always_inline))

typedef struct {
    vec inverse[DIM][DIM]; /* dX_k / dx_i at [k][i] */
    vec volume;            /* |det J| */
} metric;

typedef struct {
    intptr_t batches, measured; /* the latter counts a cell's metrics: 1 or POINTS */
    const int32_t (*nodes)[NODES][LANES];
    metric *metrics;
    const real *values; /* LINE x LINE; for a simplex, the basis at all SLOTS x NODES */
    const real *slopes; /* LINE x LINE, between Gauss points */
    const real *point_weights;
    const real *moduli; /* the distinct magnitudes in the stiffness */
    const real *mass;   /* one for each component */
    const vec *weights; /* of the mass term, one per cell */
} operator;

#if LINE
/* Apply a LINE x LINE matrix, or its transpose, along the axis with the given stride. */
INLINE void sweep(const real *restrict matrix, int transposed, int stride, int add,
                  const local_vec *in, local_vec *out)
{
    FOR(outer, POINTS / (stride * LINE)) FOR(inner, stride) {
        const int start = outer * stride * LINE + inner;
        local_vec line[LINE];
        FOR(j, LINE) line[j] = in[start + j * stride];
        FOR(i, LINE) {
            local_vec sum = add ? out[start + i * stride] : (local_vec){0};
            FOR(j, LINE) sum += matrix[transposed ? j * LINE + i : i * LINE + j] * line[j];
            out[start + i * stride] = sum;
        }
    }
}

INLINE void sweep_all_axes(const real *matrix, int transposed, local_vec *out)
{
    sweep(matrix, transposed, 1, 0, out, out);
    sweep(matrix, transposed, LINE, 0, out, out);
    if (DIM == 3) sweep(matrix, transposed, LINE * LINE, 0, out, out);
}

INLINE void to_points(const operator *op, local_vec *nodal, local_vec (*at)[SLOTS])
{
    FOR(c, WIDTH) {
        local_vec *value = at[c] + VALUES;
        FOR(n, NODES) value[n] = nodal[n * WIDTH + c];
        sweep_all_axes(op->values, 0, value);
        sweep(op->slopes, 0, 1, 0, value, at[c] + (DIM - 1) * POINTS);
        sweep(op->slopes, 0, LINE, 0, value, at[c] + (DIM - 2) * POINTS);
        if (DIM == 3) sweep(op->slopes, 0, LINE * LINE, 0, value, at[c]);
    }
}

INLINE void to_nodes(const operator *op, local_vec *nodal, local_vec (*at)[SLOTS])
{
    FOR(c, WIDTH) {
        local_vec *value = at[c] + VALUES;
        sweep(op->slopes, 1, 1, MASS, at[c] + (DIM - 1) * POINTS, value);
        sweep(op->slopes, 1, LINE, 1, at[c] + (DIM - 2) * POINTS, value);
        if (DIM == 3) sweep(op->slopes, 1, LINE * LINE, 1, at[c], value);
        sweep_all_axes(op->values, 1, value);
        FOR(n, NODES) nodal[n * WIDTH + c] = value[n];
    }
}
#else
/* Components and rows that are summed together. Their sums fill the registers, and each load
 * then serves several multiplications. */
#define ACROSS (WIDTH % 3 == 0 ? 3 : WIDTH % 2 == 0 ? 2 : 1)
#define DOWN (sizeof(local_vec) == 64 ? 6 : 4)

/* Some rows of the table, or of its transpose, times ACROSS components. */
INLINE void tile(const real *table, int transposed, int first, int rows, int length,
                 const local_vec *in, local_vec *out)
{
    local_vec sums[DOWN][ACROSS] = {{{0}}};
    ROLLED(j, length) UNROLLED(i, rows) {
        const real entry = table[transposed ? j * NODES + first + i : (first + i) * NODES + j];
        UNROLLED(c, ACROSS) sums[i][c] += entry * in[transposed ? c * SLOTS + j : j * WIDTH + c];
    }
    UNROLLED(i, rows) UNROLLED(c, ACROSS)
        out[transposed ? (first + i) * WIDTH + c : c * SLOTS + first + i] = sums[i][c];
}

INLINE void product(const real *table, int transposed, int rows, int length, const local_vec *in,
                    local_vec *out)
{
    ROLLED(k, rows / DOWN) tile(table, transposed, k * DOWN, DOWN, length, in, out);
    if (rows % DOWN) tile(table, transposed, rows - rows % DOWN, rows % DOWN, length, in, out);
}

INLINE void to_points(const operator *op, local_vec *nodal, local_vec (*at)[SLOTS])
{
    for (int c = 0; c < WIDTH; c += ACROSS)
        product(op->values, 0, MASS && !STRAIGHT ? SLOTS : VALUES, NODES, nodal + c, at[c]);
    if (MASS && STRAIGHT) FOR(c, WIDTH) FOR(n, NODES) at[c][VALUES + n] = nodal[n * WIDTH + c];
}

INLINE void to_nodes(const operator *op, local_vec *nodal, local_vec (*at)[SLOTS])
{
    for (int c = 0; c < WIDTH; c += ACROSS)
        product(op->values, 1, NODES, MASS ? SLOTS : VALUES, at[c], nodal + c);
}
#endif

/* Replace reference gradients by reference fluxes. */
INLINE void apply_stiffness(const operator *op, int64_t batch, real scale, local_vec (*at)[SLOTS])
{
    const real *restrict moduli = op->moduli;
    ROLLED(q, POINTS) {
        const metric m = METRIC(batch, q);
        const local_vec volume = m.volume * (scale * op->point_weights[q]);
        local_vec g[WIDTH * DIM] = {{0}}, f[WIDTH * DIM] = {{0}};
        UNROLLED(c, WIDTH) UNROLLED(i, DIM) UNROLLED(k, DIM)
            g[c * DIM + i] += m.inverse[k][i] * at[c][k * POINTS + q];
        FLUXES;
        UNROLLED(c, WIDTH) UNROLLED(k, DIM) {
            local_vec sum = {0};
            UNROLLED(i, DIM) sum += m.inverse[k][i] * f[c * DIM + i];
            at[c][k * POINTS + q] = sum * volume;
        }
    }
}

/* Replace the values by weighted ones. */
INLINE void apply_mass(const operator *op, int64_t batch, real scale, local_vec (*at)[SLOTS])
{
    FOR(q, MASS_POINTS) {
        local_vec weight = scale * op->weights[batch] * METRIC(batch, q).volume;
        if (!STRAIGHT) weight *= op->point_weights[q];
        UNROLLED(c, WIDTH) at[c][VALUES + q] *= weight * op->mass[c];
    }
}

/* y += scale A x */
void apply(const operator *op, double scale, const real (*restrict x)[WIDTH],
           real (*restrict y)[WIDTH])
{
    union {
        local_vec nodal[NODES * WIDTH];
        real entries[NODES][WIDTH][LANES];
    } cells;
    local_vec at[WIDTH][SLOTS];
    for (int64_t batch = 0; batch < op->batches; ++batch) {
        const int32_t (*nodes)[LANES] = op->nodes[batch];
        ROLLED(n, NODES) UNROLLED(l, LANES) UNROLLED(c, WIDTH)
            cells.entries[n][c][l] = x[nodes[n][l]][c];
        /* Gradients ignore a cell's translation, which would use up the digits of real. */
        if (!MASS) for (int n = NODES; n--;) UNROLLED(c, WIDTH)
            cells.nodal[n * WIDTH + c] -= cells.nodal[c];
        to_points(op, cells.nodal, at);
        apply_stiffness(op, batch, scale, at);
        if (MASS) apply_mass(op, batch, scale, at);
        to_nodes(op, cells.nodal, at);
        ROLLED(n, NODES) UNROLLED(l, LANES) UNROLLED(c, WIDTH)
            y[nodes[n][l]][c] += cells.entries[n][c][l];
    }
}

/* For each node add the integrals of d_i(phi) d_j(phi) and, last, of weight * phi^2. */
void moments(const operator *op, const real (*table)[NODES][POINTS],
             double (*out)[DIM * DIM + 1])
{
    for (int64_t batch = 0; batch < op->batches; ++batch) FOR(n, NODES) {
        local_vec products[DIM][DIM] = {{{0}}}, square = {0};
        FOR(q, POINTS) {
            const metric *m = &METRIC(batch, q);
            const local_vec volume = m->volume * op->point_weights[q];
            local_vec gradient[DIM] = {{0}};
            FOR(i, DIM) FOR(k, DIM) gradient[i] += m->inverse[k][i] * table[1 + k][n][q];
            FOR(i, DIM) FOR(j, i + 1) products[i][j] += volume * gradient[i] * gradient[j];
            square += volume * (table[0][n][q] * table[0][n][q]);
        }
        if (STRAIGHT) square = METRIC(batch, 0).volume * op->values[(VALUES + n) * NODES + n];
        FOR(lane, LANES) {
            double *target = out[op->nodes[batch][n][lane]];
            FOR(i, DIM) FOR(j, DIM) target[i * DIM + j] += products[i > j ? i : j][i > j ? j : i][lane];
            if (MASS) target[DIM * DIM] += op->weights[batch][lane] * square[lane];
        }
    }
}

/* Fill the metrics, in units of `length`, for cells with `count` nodes each among the points x. */
void measure(const operator *op, int64_t count, const int32_t (*cells)[LANES][count],
             const double (*x)[3], double length, const real *table)
{
    local_vec offsets[count][DIM];
    for (int64_t batch = 0; batch < op->batches; ++batch) FOR(q, op->measured) {
        if (!q) FOR(n, count) FOR(l, LANES) FOR(i, DIM)
            offsets[n][i][l] = (x[cells[batch][l][n]][i] - x[cells[batch][l][0]][i]) * (1 / length);
        local_vec J[3][3] = {{{0}}}, cofactor[3][3], determinant = {0};
        if (DIM == 2) J[2][2] += 1;
        FOR(n, count) FOR(i, DIM) FOR(k, DIM)
            J[i][k] += offsets[n][i] * table[(k * POINTS + q) * count + n];
        FOR(i, 3) FOR(k, 3)
            cofactor[i][k] = J[(i + 1) % 3][(k + 1) % 3] * J[(i + 2) % 3][(k + 2) % 3]
                           - J[(i + 1) % 3][(k + 2) % 3] * J[(i + 2) % 3][(k + 1) % 3];
        FOR(k, 3) determinant += J[0][k] * cofactor[0][k];
        metric *m = &METRIC(batch, q);
        FOR(i, DIM) FOR(k, DIM) m->inverse[k][i] = cofactor[i][k] / determinant;
        FOR(lane, LANES) m->volume[lane] = __builtin_fabs(determinant[lane]);
    }
}
