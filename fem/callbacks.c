// PETSc's callbacks. A 1D residual takes a few microseconds, and a call into Python several times
// that, so a step never leaves compiled code. callbacks.py puts callbacks.h before this.

#include <dlfcn.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

// PETSc's functions are looked up in the copy that petsc4py loaded, so no headers are needed.
#define PETSC_FUNCTIONS(F)                                    \
  F(VecGetArrayRead, void *, const double **)                 \
  F(VecRestoreArrayRead, void *, const double **)             \
  F(VecGetArrayWrite, void *, double **)                      \
  F(VecRestoreArrayWrite, void *, double **)                  \
  F(VecPointwiseDivide, void *, void *, void *)               \
  F(VecNorm, void *, int, double *)                           \
  F(MatSeqAIJGetArray, void *, double **)                     \
  F(MatSeqAIJRestoreArray, void *, double **)                 \
  F(MatSeqAIJGetArrayWrite, void *, double **)                \
  F(MatSeqAIJRestoreArrayWrite, void *, double **)            \
  F(SNESGetSolutionUpdate, void *, void **)                   \
  F(SNESSetConvergenceTest, void *, void *, void *, void *)   \
  F(TSGetSNES, void *, void **)                               \
  F(TSSetIFunction, void *, void *, void *, void *)           \
  F(TSSetIJacobian, void *, void *, void *, void *, void *)
#define DECLARE(name, ...) static int (*name)(__VA_ARGS__);
#define FIND(name, ...) if (!(name = dlsym(petsc, #name))) return 1;
#define CHECK(call) do { int error = (call); if (error) return error; } while (0)
PETSC_FUNCTIONS(DECLARE)

enum { NORM_INFINITY = 3 };
enum { ITERATING = 0, CONVERGED_FNORM_ABS = 2, CONVERGED_SNORM = 4, DIVERGED_DOMAIN = -1 };

int connect_petsc(const char *library) {
  void *petsc = dlopen(library, RTLD_LAZY);
  if (!petsc) return 1;
  PETSC_FUNCTIONS(FIND)
  return 0;
}

static int read_state(Newton *n, void *change, void *rate) {
  const double *values;
  CHECK(VecGetArrayRead(change, &values));
  for (int i = 0; i < n->size; i++) n->x[i] = n->start[i] + values[i];
  CHECK(VecRestoreArrayRead(change, &values));
  CHECK(VecGetArrayRead(rate, &values));
  for (int i = 0; i < n->size; i++) n->rate[i] = values[i];
  return VecRestoreArrayRead(rate, &values);
}

static double clock_time(const Newton *n, double elapsed) {
  return fmin(fmax(n->origin + elapsed, n->earliest), n->latest);
}

static int residual(void *ts, double t, void *change, void *rate, void *out, Newton *n) {
  double *values;
  CHECK(read_state(n, change, rate));
  CHECK(VecGetArrayWrite(out, &values));
  int failed = n->residual(n->system, clock_time(n, t), n->x, n->rate, values);
  CHECK(VecRestoreArrayWrite(out, &values));
  return failed;
}

// An old Jacobian conserves mass as exactly as a new one, and its factors cost nothing.
static int jacobian(void *ts, double t, void *change, void *rate, double shift, void *unused,
                    void *matrix, Newton *n) {
  n->iterations = shift == n->last_shift ? n->iterations + 1 : 1;
  n->last_shift = shift;
  int drifted = !(n->shift < n->shift_drift * shift && shift < n->shift_drift * n->shift);
  if (!drifted && n->iterations <= n->most_iterations && ++n->uses <= n->most_uses) return 0;
  n->shift = shift, n->iterations = n->uses = 1;
  CHECK(read_state(n, change, rate));
  return n->jacobian(n->system, clock_time(n, t), n->x, n->rate, shift, matrix);
}

// Stop once the error left, the last update times the contraction, is small.
static int judge(void *snes, double norm, int first, Newton *n, int *reason) {
  double before = n->norm, size;
  void *update;
  n->norm = norm;
  *reason = !isfinite(norm) ? DIVERGED_DOMAIN : norm == 0 ? CONVERGED_FNORM_ABS : ITERATING;
  if (*reason != ITERATING || first) return 0;
  CHECK(SNESGetSolutionUpdate(snes, &update));
  CHECK(VecPointwiseDivide(n->scratch, update, n->allowed));
  CHECK(VecNorm(n->scratch, NORM_INFINITY, &size));
  if (size * fmin(norm / before, 1) < n->share) *reason = CONVERGED_SNORM;
  return 0;
}

// The count is a PetscInt, whose low half is all that matters where that has 64 bits.
static int converged(void *snes, int iteration, double x_norm, double update_norm, double norm,
                     int *reason, Newton *n) {
  return judge(snes, norm, iteration == 0, n, reason);
}

int attach(void *ts, void *work, void *matrix, Newton *newton) {
  void *snes;
  CHECK(TSSetIFunction(ts, work, residual, newton));
  CHECK(TSSetIJacobian(ts, matrix, matrix, jacobian, newton));
  CHECK(TSGetSNES(ts, &snes));
  return SNESSetConvergenceTest(snes, converged, newton, NULL);
}

// ufcx_tabulate_tensor_float64, in FFCx's ufcx.h.
typedef void Kernel(double *tensor, const double *coefficients, const double *constants,
                    const double *coordinates, const int *facets, const uint8_t *permutations,
                    void *custom);

static void add_batch(const Batch *b, const double *values, double t, double shift, double *out) {
  static const uint8_t unpermuted[2] = {0, 0};
  double coefficients[b->inputs + 1], tensor[b->outputs];
  b->constants[0] = t, b->constants[1] = shift;
  for (int e = 0; e < b->count; e++) {
    const int *gather = b->gather + e * b->inputs, *scatter = b->scatter + e * b->outputs;
    for (int i = 0; i < b->inputs; i++) coefficients[i] = values[gather[i]];
    memset(tensor, 0, sizeof tensor);
    ((Kernel *)b->kernel)(tensor, coefficients, b->constants,
                          b->coordinate_values + e * b->coordinates, b->facets, unpermuted, NULL);
    for (int i = 0; i < b->outputs; i++)
      if (scatter[i] >= 0) out[scatter[i]] += tensor[i];
  }
}

static void load(Assembler *a, const double *x, const double *rate) {
  memcpy(a->values, x, a->size * sizeof *x);
  memcpy(a->values + a->size, rate, a->size * sizeof *x);
}

int assemble_residual(void *system, double t, const double *x, const double *rate, double *out) {
  Assembler *a = system;
  load(a, x, rate);
  memset(out, 0, a->size * sizeof *out);
  for (int i = 0; i < a->residual_batches; i++) add_batch(a->residual + i, a->values, t, 0, out);
  return 0;
}

int assemble_jacobian(void *system, double t, const double *x, const double *rate, double shift,
                      void *matrix) {
  Assembler *a = system;
  double *out;
  load(a, x, rate);
  CHECK(MatSeqAIJGetArrayWrite(matrix, &out));
  memset(out, 0, a->entries * sizeof *out);
  for (int i = 0; i < a->jacobian_batches; i++) add_batch(a->jacobian + i, a->values, t, shift, out);
  return MatSeqAIJRestoreArrayWrite(matrix, &out);
}

int stacked_residual(void *stack, double t, const double *x, const double *rate, double *out) {
  const Stack *s = stack;
  for (int i = 0, at = 0; i < s->count; i++, at += s->size)
    CHECK(s->residual(s->systems[i], t, x + at, rate + at, out + at));
  return 0;
}

int stacked_jacobian(void *stack, double t, const double *x, const double *rate, double shift,
                     void *matrix) {
  const Stack *s = stack;
  double *block, *out;
  CHECK(s->jacobian(s->systems[0], t, x, rate, shift, s->block));
  CHECK(MatSeqAIJGetArray(s->block, &block));
  CHECK(MatSeqAIJGetArrayWrite(matrix, &out));
  for (int i = 0; i < s->count; i++) memcpy(out + i * s->entries, block, s->entries * sizeof *out);
  CHECK(MatSeqAIJRestoreArray(s->block, &block));
  return MatSeqAIJRestoreArrayWrite(matrix, &out);
}
