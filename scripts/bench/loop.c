/* The machine's limit for a Lyapunov plane: hand-written Jacobians, reciprocals taken once,
 * SIMD across a tile of orbits, OpenMP across tiles, and logarithms once a block.
 * It finds no periods and guards against no overflow. Compile with -D<the map's name>. */
#include <math.h>
#include <stdint.h>
#include <string.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#define W 64

#if defined(rosenzweig_macarthur)
enum { N = 2, P = 7, BLOCK = 20 };
#define PREPARE p[1][i] = 1 / p[1][i];
#define STEP                                                                        \
    double r = p[0][i], z = x * p[1][i], b = p[2][0], c = p[3][0], H = p[4][0];     \
    double m = p[5][0], h = p[6][0], q = 1 / (x + H), f = x * q, g = H * q * q * y; \
    double j00 = 1 + h * (r * (1 - 2 * z) - b * g), j01 = -h * b * f;               \
    double j10 = h * c * g, j11 = 1 + h * (c * f - m);                              \
    s[0][i] = x + h * r * x * (1 - z) + j01 * y, s[1][i] = j11 * y;
#elif defined(holling4_harvest)
enum { N = 2, P = 6, BLOCK = 10 };
#define PREPARE p[0][i] = 1 / p[0][i];
#define STEP                                                                        \
    double k = p[0][0], beta = p[1][0], a = p[2][0], b = p[3][0], c = p[4][i];      \
    double n = 1 / (x * x * k + x + beta), q = 1 / (x + b), w = 1 / x;              \
    double u = c * p[5][i] * y * w, e = exp(1 - x - y * n - a * q), f = exp(c - u); \
    double j00 = e * (1 + x * (y * n * n * (2 * x * k + 1) + a * q * q - 1));       \
    double j01 = -x * e * n, j10 = y * f * u * w, j11 = f * (1 - u);                \
    s[0][i] = x * e, s[1][i] = y * f;
#elif defined(fractional)
/* With -ffast-math, exp and log are the C library's vector forms. */
enum { N = 2, P = 3, BLOCK = 10 };
#define PREPARE p[2][i] = 1 - p[2][i];
#define STEP                                                                    \
    double b = p[1][0], k = p[2][i], w = y + 0.01, u = exp(k * log(w));         \
    double e = exp(-u), g = p[0][i] * exp(-b * log(1 + x)) * e, du = k * u / w; \
    double j00 = g * (1 - b * x / (1 + x)), j01 = -x * g * du;                  \
    double j10 = 2 * (1 - e), j11 = 2 * x * e * du;                             \
    s[0][i] = x * g, s[1][i] = x * j10;
#elif defined(henon)
enum { N = 2, P = 2, BLOCK = 20 };
#define PREPARE
#define STEP                                                        \
    double j00 = -2 * p[0][i] * x, j01 = 1, j10 = p[1][i], j11 = 0; \
    s[0][i] = 1 - p[0][i] * x * x + y, s[1][i] = j10 * x;
#elif defined(folded_towel)
enum { N = 3, P = 2, BLOCK = 10 };
#define PREPARE
#define STEP                                                                             \
    double z = s[2][i], u = y + 0.35, w = 1 - 2 * z, g = 0.1 * (1 - 1.9 * x);            \
    double j00 = p[0][i] * (1 - 2 * x), j01 = -0.05 * w, j02 = 0.1 * u;                  \
    double j10 = -0.19 * (u * w - 1), j11 = g * w, j12 = -2 * g * u;                     \
    double j21 = 0.2, j22 = p[1][i] * w;                                                 \
    s[0][i] = p[0][i] * x * (1 - x) - 0.05 * u * w, s[1][i] = g * (u * w - 1);           \
    s[2][i] = p[1][i] * z * (1 - z) + 0.2 * y;
#endif

/* Split a positive number into m 2^e: add e to *power, and return 2^-e. */
static inline double unscale(double size, int64_t *power) {
    uint64_t bits;
    memcpy(&bits, &size, 8);
    *power += (int64_t)(bits >> 52) - 1023;
    bits = (2046 - (bits >> 52)) << 52;
    memcpy(&size, &bits, 8);
    return size;
}

/* Both counts of steps are multiples of BLOCK. */
void plane(long points, const double *parameters, const double *start, long transient, long steps,
           double *exponents, double *ends) {
#pragma omp parallel for schedule(dynamic, 4)
    for (long first = 0; first < points; first += W) {
#ifdef __SSE__
        unsigned mode = _mm_getcsr();
        _mm_setcsr(mode | 0x8040); /* flush subnormals, as XLA does */
#endif
        _Alignas(64) double p[P][W], s[N][W], v[N - 1][N][W], volume[W], logs[2][N][W];
        _Alignas(64) int64_t power[N][W] = {{0}};
        for (int i = 0; i < W; i++) {
            long point = first + i < points ? first + i : points - 1;
            for (int k = 0; k < P; k++) p[k][i] = parameters[point * P + k];
            for (int k = 0; k < N; k++) s[k][i] = start[k];
            for (int k = 0; k < N * (N - 1); k++) v[k / N][k % N][i] = 0.3 + 0.1 * k * k;
            volume[i] = 1;
            PREPARE
        }
        for (int phase = 0; phase < 2; phase++) {
            for (long t = 0; t < (phase ? steps : transient); t += BLOCK) {
                for (int step = 0; step < BLOCK; step++) {
#pragma omp simd
                    for (int i = 0; i < W; i++) {
                        double x = s[0][i], y = s[1][i];
                        STEP
#ifdef folded_towel
#pragma GCC unroll 2
                        for (int k = 0; k < 2; k++) {
                            double v0 = v[k][0][i], v1 = v[k][1][i], v2 = v[k][2][i];
                            v[k][0][i] = j00 * v0 + j01 * v1 + j02 * v2;
                            v[k][1][i] = j10 * v0 + j11 * v1 + j12 * v2;
                            v[k][2][i] = j21 * v1 + j22 * v2;
                        }
                        volume[i] *= j00 * (j11 * j22 - j12 * j21) - j10 * (j01 * j22 - j02 * j21);
#else
                        double v0 = v[0][0][i], v1 = v[0][1][i];
                        v[0][0][i] = j00 * v0 + j01 * v1, v[0][1][i] = j10 * v0 + j11 * v1;
                        volume[i] *= j00 * j11 - j01 * j10;
#endif
                    }
                }
#pragma omp simd
                for (int i = 0; i < W; i++) {
#ifdef folded_towel
                    double along = 0, length = 0;
#pragma GCC unroll 3
                    for (int k = 0; k < N; k++)
                        along += v[0][k][i] * v[1][k][i], length += v[0][k][i] * v[0][k][i];
#pragma GCC unroll 3
                    for (int k = 0; k < N; k++) v[1][k][i] -= along / length * v[0][k][i];
#endif
#pragma GCC unroll 2
                    for (int j = 0; j < N - 1; j++) {
                        double size = 0;
#pragma GCC unroll 3
                        for (int k = 0; k < N; k++) size += fabs(v[j][k][i]);
                        double scale = unscale(size, &power[j][i]);
#pragma GCC unroll 3
                        for (int k = 0; k < N; k++) v[j][k][i] *= scale;
                    }
                    volume[i] *= unscale(fabs(volume[i]), &power[N - 1][i]);
                }
            }
            for (int j = 0; j < N; j++)
                for (int i = 0; i < W; i++) {
                    double square = j == N - 1 ? volume[i] * volume[i] : 0;
                    for (int k = 0; j < N - 1 && k < N; k++) square += v[j][k][i] * v[j][k][i];
                    logs[phase][j][i] = log(square) / 2 + power[j][i] * M_LN2;
                }
        }
        for (int i = 0; i < W && first + i < points; i++) {
            double *out = exponents + (first + i) * N;
            for (int j = 0; j < N; j++) out[j] = (logs[1][j][i] - logs[0][j][i]) / steps;
            for (int j = 0; j < N - 1; j++) out[N - 1] -= out[j];
            ends[first + i] = s[0][i];
        }
#ifdef __SSE__
        _mm_setcsr(mode);
#endif
    }
}
