/* Twelve independent chains of multiply-adds keep a core busy, and fit the 16 registers of AVX2. */
typedef double vec __attribute__((vector_size(8 * LANES)));

void spin(long rounds, double *out)
{
    vec chain[12], factor = {0}, sum = {0};
    factor += out[0];
    for (int i = 0; i < 12; ++i) chain[i] = factor * (double)i;
    while (rounds--) for (int i = 0; i < 12; ++i) chain[i] = chain[i] * factor + factor;
    for (int i = 0; i < 12; ++i) sum += chain[i];
    out[0] = sum[0] + sum[LANES - 1];
}
