// The yardstick on a GPU: both exponents of each reference plane, with hand-written Jacobians.
// It has no periods, regimes or guards against overflow. Compile with -DREAL=double or float.
//
// The buffers are those of jaxdyn's own kernel. Number j of orbit i is numbers[j * height + i]:
// the parameters, then the start. The two exponents replace the first two numbers.

typedef REAL real;
struct Step { real x, y, j00, j01, j10, j11; };

struct RosenzweigMacArthur {
  static const int parameters = 7;
  real r, k, b, c, H, m, h;
  __device__ RosenzweigMacArthur(const double *p, long s)
      : r(p[0]), k(1 / p[s]), b(p[2 * s]), c(p[3 * s]), H(p[4 * s]), m(p[5 * s]), h(p[6 * s]) {}
  __device__ Step operator()(real x, real y) const {
    real q = 1 / (x + H), z = x * k, eaten = x * q, slope = H * q * q * y;
    real j01 = -h * b * eaten, j11 = 1 + h * (c * eaten - m);
    return {x + h * r * x * (1 - z) + j01 * y, j11 * y,
            1 + h * (r * (1 - 2 * z) - b * slope), j01, h * c * slope, j11};
  }
};

struct Holling4Harvest {
  static const int parameters = 6;
  real k, beta, a, b, c, d;
  __device__ Holling4Harvest(const double *p, long s)
      : k(1 / p[0]), beta(p[s]), a(p[2 * s]), b(p[3 * s]), c(p[4 * s]), d(p[5 * s]) {}
  __device__ Step operator()(real x, real y) const {
    real n = 1 / (x * x * k + x + beta), q = 1 / (x + b), w = 1 / x, u = c * d * y * w;
    real e = exp(1 - x - y * n - a * q), f = exp(c - u);
    return {x * e, y * f, e * (1 + x * (y * n * n * (2 * x * k + 1) + a * q * q - 1)),
            -x * e * n, y * f * u * w, f * (1 - u)};
  }
};

// `shared` holds the orbits, the height, and the steps of the transient and of the average.
template <class Map> __device__ void follow(const double *shared, double *numbers) {
  const int block = sizeof(real) == 8 ? 20 : 4;  // steps between two rescalings
  long i = blockIdx.x * 128 + threadIdx.x, height = shared[1];
  if (i >= shared[0]) return;
  double *own = numbers + i;
  Map map(own, height);
  real x = own[Map::parameters * height], y = own[(Map::parameters + 1) * height];
  real u = 0.6, v = 0.8, leading = 0, both = 0;
  for (int age = -shared[2], steps = shared[3]; age < steps; age += block) {
    real area = 1;
#pragma unroll 1
    for (int n = 0; n < block; n++) {
      Step s = map(x, y);
      real first = s.j00 * u + s.j01 * v;
      v = s.j10 * u + s.j11 * v;
      u = first;
      area *= s.j00 * s.j11 - s.j01 * s.j10;
      x = s.x;
      y = s.y;
    }
    real length = sqrt(u * u + v * v);
    u /= length;
    v /= length;
    if (age >= 0) {
      leading += log(length);
      both += log(fabs(area));
    }
  }
  own[0] = leading / shared[3];
  own[height] = (both - leading) / shared[3];
}

#define KERNEL(name, Map)                                                                  \
  extern "C" __global__ void name(double *, int *, const double *shared, double *numbers) { \
    follow<Map>(shared, numbers);                                                          \
  }
KERNEL(rosenzweig_macarthur, RosenzweigMacArthur)
KERNEL(holling4_harvest, Holling4Harvest)
