// The arithmetic of the frontal solver. solver.py puts dense.h before this.
//
// No rows are exchanged: that would mix the bulk's round-off into a tail of 1e-50. Every equation
// has a diagonal term, and Newton's method checks each solve against the true residual.

#include <dlfcn.h>
#include <string.h>

// On a little-endian machine this serves a BLAS with integers of either width.
typedef const int64_t *Int;
static void (*gemm)(const char *, const char *, Int, Int, Int, const double *, const double *, Int,
                    const double *, Int, const double *, double *, Int);

int connect_to(const char *library) {
  void *petsc = dlopen(library, RTLD_LAZY);
  return !(petsc && (gemm = dlsym(petsc, "dgemm_")));
}

// A solve reads each factor once, in order, and would mostly wait for memory. In doubles:
enum { CACHE_LINE = 8, AHEAD = 1024 };

static void fetch_ahead(const double *a, int count) {
  for (int i = 0; i < count; i += CACHE_LINE) __builtin_prefetch(a + AHEAD + i);
}

// The BLAS is slow to start on vectors as short as most here, so these two are plain loops.
static void subtract_columns(int m, int n, const double *a, const double *x, double *restrict y) {
  for (; n >= 4; n -= 4, x += 4, a += 4 * m) {
    fetch_ahead(a, 4 * m);
    for (int i = 0; i < m; i++)
      y[i] -= (a[i] * x[0] + a[i + m] * x[1]) + (a[i + 2 * m] * x[2] + a[i + 3 * m] * x[3]);
  }
  fetch_ahead(a, n * m);
  for (; n; n--, x++, a += m)
    for (int i = 0; i < m; i++) y[i] -= a[i] * x[0];
}

static void subtract_rows(int m, int n, const double *a, const double *x, double *restrict y) {
  for (int j = 0; j < n; j++, a += m) {
    double sum = 0;
    fetch_ahead(a, m);
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < m; i++) sum += a[i] * x[i];
    y[j] -= sum;
  }
}

// Pivots are taken a panel at a time. Wide ones suit the BLAS, but cost more to invert.
enum { NARROWEST = 12, WIDEST = 96, PANELS = 10 };

static int panel_width(int size, int pivots) {
  int wanted = size / PANELS < NARROWEST ? NARROWEST : size / PANELS < WIDEST ? size / PANELS : WIDEST;
  int panels = (pivots + wanted - 1) / wanted;
  return panels ? (pivots + panels - 1) / panels : 1;
}

// In place, by Gauss and Jordan's method.
static void invert(double *a, int n) {
  double column[WIDEST];
  for (int k = 0; k < n; k++) {
    double *own = a + k * n, scale = 1 / own[k];
    for (int i = 0; i < n; i++) column[i] = own[i], own[i] = 0;
    own[k] = 1;
    for (int j = 0; j < n; j++) {
      double *other = a + j * n, multiple = other[k] * scale;
      for (int i = 0; i < n; i++) other[i] -= multiple * column[i];
      other[k] = multiple;
    }
  }
}

// A panel's factors are its diagonal part inverted and the part below that, for the forward sweep;
// and the transpose of the inverse times the part beside it, for the backward one.
void eliminate(double *block, int size, int pivots, Room *room) {
  for (int k = 0, width = panel_width(size, pivots); k < pivots; k += width) {
    int64_t n = size, w = k + width < pivots ? width : pivots - k, rest = n - k - w;
    double *corner = block + k * (n + 1), *inverse = room->start, *below = inverse + w * w;
    double *beside = room->end -= rest * w;
    room->start = below + rest * w;
    for (int j = 0; j < w; j++) {
      memcpy(inverse + j * w, corner + j * n, w * sizeof *block);
      memcpy(below + j * rest, corner + j * n + w, rest * sizeof *block);
    }
    invert(inverse, w);
    if (!rest) break;
    const double zero = 0, one = 1, minus = -1;
    gemm("T", "T", &rest, &w, &w, &one, corner + w * n, &n, inverse, &w, &zero, beside, &rest);
    gemm("N", "T", &rest, &rest, &w, &minus, below, &rest, beside, &rest, &one,
         corner + w * (n + 1), &n);
  }
}

const double *forward(const double *factors, int size, int pivots, double *values) {
  double negated[WIDEST];
  for (int k = 0, width = panel_width(size, pivots); k < pivots; k += width) {
    int w = k + width < pivots ? width : pivots - k;
    for (int i = 0; i < w; i++) negated[i] = -values[k + i], values[k + i] = 0;
    subtract_columns(w, w, factors, negated, values + k);
    subtract_columns(size - k - w, w, factors + w * w, values + k, values + k + w);
    factors += (size - k) * w;
  }
  return factors;
}

const double *backward(const double *factors, int size, int pivots, double *values) {
  int width = panel_width(size, pivots);
  for (int k = pivots ? (pivots - 1) / width * width : -1; k >= 0; k -= width) {
    int w = k + width < pivots ? width : pivots - k;
    subtract_rows(size - k - w, w, factors, values + k + w, values + k);
    factors += (size - k - w) * w;
  }
  return factors;
}

void find_mirrors(Tree *t, int unknowns) {
  memcpy(t->places, t->rows, unknowns * sizeof *t->rows);
  for (int e = 0; e < t->rows[unknowns]; e++) t->mirrors[e] = t->places[t->columns[e]]++;
}

static int size_of(const Tree *t, int b) { return t->starts[b + 1] - t->starts[b]; }

// A block starts at zero when first needed.
static double *opened(Tree *t, int b) {
  double *block = t->work + t->work_starts[b];
  if (!t->opened[b]++) memset(block, 0, sizeof *block * size_of(t, b) * size_of(t, b));
  return block;
}

// Those in the rows and columns of its pivots, which no earlier block has taken.
static void add_entries(Tree *t, int b, double *block) {
  const int64_t n = size_of(t, b);
  const int *members = t->members + t->starts[b];
  for (int i = 0; i < n; i++) t->places[members[i]] = i;
  for (int i = 0; i < t->pivots[b]; i++)
    for (int e = t->rows[members[i]]; e < t->rows[members[i] + 1]; e++) {
      if (t->order[t->columns[e]] < t->order[members[0]]) continue;
      int j = t->places[t->columns[e]];
      block[i + j * n] += t->entries[e];
      if (j >= t->pivots[b]) block[j + i * n] += t->entries[t->mirrors[e]];
    }
}

void add_seated(double *block, int64_t size, const int *seats, const double *part, int count,
                int stride) {
  for (int j = 0; j < count; j++, part += stride) {
    double *restrict to = block + seats[j] * size;
    for (int i = 0; i < count; i++) to[seats[i]] += part[i];
  }
}

static void pass_on(Tree *t, int b, const double *block) {
  const int n = size_of(t, b), parent = t->parents[b];
  const int64_t first = t->pivots[b];
  add_seated(opened(t, parent), size_of(t, parent), t->seats + t->starts[b] + first,
             block + first * (n + 1), n - first, n);
}

void eliminate_tree(Tree *t) {
  Room room = t->factors;
  memset(t->opened, 0, t->count * sizeof *t->opened);
  for (int b = 0; b < t->count; b++) {
    double *block = opened(t, b);
    add_entries(t, b, block);
    if (b == t->count - 1) break;
    eliminate(block, size_of(t, b), t->pivots[b], &room);
    pass_on(t, b, block);
  }
}

typedef const double *Sweep(const double *, int, int, double *);

static void sweep_block(Tree *t, int b, Sweep *sweep, double *values) {
  const int n = size_of(t, b), *members = t->members + t->starts[b];
  for (int i = 0; i < n; i++) t->values[i] = values[members[i]];
  t->next = sweep(t->next, n, t->pivots[b], t->values);
  for (int i = 0; i < (sweep == forward ? n : t->pivots[b]); i++) values[members[i]] = t->values[i];
}

void forward_tree(Tree *t, double *values) {
  t->next = t->factors.start;
  for (int b = 0; b < t->count - 1; b++) sweep_block(t, b, forward, values);
}

void backward_tree(Tree *t, double *values) {
  for (int b = t->count - 2; b >= 0; b--) sweep_block(t, b, backward, values);
}
