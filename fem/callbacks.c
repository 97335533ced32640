// PETSc's callbacks. A 1D residual takes a few microseconds, and a call into Python several times
// that, so a step never leaves compiled code. callbacks.py joins callbacks.h, this file and
// the other C files into one.

#include <dlfcn.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

// PETSc's functions are looked up in the copy that petsc4py loaded, so no headers are needed.
#define PETSC_FUNCTIONS(F) \
  F(VecDuplicate, void *, void **) \
  F(VecGetArray, void *, double **) \
  F(VecRestoreArray, void *, double **) \
  F(VecGetArrayRead, void *, const double **) \
  F(VecRestoreArrayRead, void *, const double **) \
  F(VecGetArrayWrite, void *, double **) \
  F(VecRestoreArrayWrite, void *, double **) \
  F(VecPointwiseDivide, void *, void *, void *) \
  F(VecNorm, void *, int, double *) \
  F(MatSeqAIJGetArray, void *, double **) \
  F(MatSeqAIJRestoreArray, void *, double **) \
  F(MatSeqAIJGetArrayWrite, void *, double **) \
  F(MatSeqAIJRestoreArrayWrite, void *, double **) \
  F(PetscOptionsPushCreateViewerOff, int) \
  F(PetscOptionsPopCreateViewerOff, void) \
  F(SNESComputeFunction, void *, void *, void *) \
  F(SNESGetLineSearch, void *, void **) \
  F(SNESGetSolutionUpdate, void *, void **) \
  F(SNESSetConvergenceTest, void *, void *, void *, void *) \
  F(SNESLineSearchGetSNES, void *, void **) \
  F(SNESLineSearchGetVecs, void *, void **, void **, void **, void **, void **) \
  F(SNESLineSearchSetNorms, void *, double, double, double) \
  F(SNESLineSearchSetType, void *, const char *) \
  F(SNESLineSearchShellSetApply, void *, void *, void *) \
  F(TSBDFSetOrder, void *, int64_t) \
  F(TSGetConvergedReason, void *, int *) \
  F(TSGetSNES, void *, void **) \
  F(TSGetTime, void *, double *) \
  F(TSGetTimeStep, void *, double *) \
  F(TSResize, void *) \
  F(TSSetIFunction, void *, void *, void *, void *) \
  F(TSSetIJacobian, void *, void *, void *, void *, void *) \
  F(TSSetResize, void *, int, void *, void *, void *) \
  F(TSSetTimeStep, void *, double) \
  F(TSStep, void *)
#define DECLARE(name, ...) static int (*name)(__VA_ARGS__);
#define FIND(name, ...) if (!(name = dlsym(petsc, #name))) return 1;
#define CHECK(call) do { int error = (call); if (error) return error; } while (0)
PETSC_FUNCTIONS(DECLARE)

static const double SLOW = 0.4; // a matrix that contracts the error less than this is made anew
enum { NORM_2 = 1, NORM_INFINITY = 3 };
enum { ITERATING = 0, CONVERGED_FNORM_ABS = 2, CONVERGED_SNORM = 4, DIVERGED_DOMAIN = -1 };

// Unlike fmax, this keeps a NaN in `a`, and needs no call.
static double larger(double a, double b) { return b > a ? b : a; }

int connect_to(const char *library) {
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
  if (n->shift >= n->shift_drift * shift) shift /= n->lead;
  n->shift = shift, n->iterations = n->uses = 1;
  CHECK(read_state(n, change, rate));
  return n->jacobian(n->system, clock_time(n, t), n->x, n->rate, shift, matrix);
}

// Take the update, and give its size against the error allowed. A matrix made for another shift is
// right for the stiff modes, and wrong by the ratio of the shifts for the rest: halve that error.
static int apply(void *solution, void *update, Newton *n, double *size) {
  const double *y, *allowed, length = 2 * n->shift / (n->shift + n->last_shift);
  double *change, largest = 0, sum = 0;
  CHECK(VecGetArray(solution, &change));
  CHECK(VecGetArrayRead(update, &y));
  CHECK(VecGetArrayRead(n->allowed, &allowed));
  for (int i = 0; i < n->size; i++) {
    double step = length * y[i], share = fabs(step) / allowed[i];
    change[i] -= step, n->rate[i] -= n->last_shift * step, sum += share;
    largest = share > largest ? share : largest;
  }
  *size = isnan(sum) ? sum : largest;
  CHECK(VecRestoreArrayRead(n->allowed, &allowed));
  CHECK(VecRestoreArrayRead(update, &y));
  return VecRestoreArray(solution, &change);
}

// SNES's line search, if `by_updates`. Two updates show how fast an old matrix converges in every
// unknown, a faint tail's too, which the norm of the residual cannot. So the last needs no residual.
static int search(void *line, Newton *n) {
  void *snes, *solution, *out, *update;
  double before = n->update, norm = n->norm;
  CHECK(SNESLineSearchGetVecs(line, &solution, &out, &update, NULL, NULL));
  CHECK(apply(solution, update, n, &n->update));
  double contraction = n->update / before;
  int is_old = n->uses > 1, is_slow = contraction > SLOW || n->fall > SLOW;
  n->is_solved = is_old && before && !is_slow && n->update * contraction < n->share * (1 - contraction);
  if (is_old && before && is_slow) n->uses = n->most_uses;
  if (!n->is_solved) {
    CHECK(SNESLineSearchGetSNES(line, &snes));
    CHECK(SNESComputeFunction(snes, solution, out));
    CHECK(VecNorm(out, NORM_2, &norm));
  }
  return SNESLineSearchSetNorms(line, 0, norm, 0);
}

// Stop once the error left, the last update times the contraction, is small.
static int judge(void *snes, double norm, int first, Newton *n, int *reason) {
  void *update;
  n->fall = first ? 0 : norm / n->norm, n->norm = norm;
  if (first) n->update = 0;
  *reason = !isfinite(norm) ? DIVERGED_DOMAIN : norm == 0 ? CONVERGED_FNORM_ABS : ITERATING;
  if (*reason != ITERATING || first) return 0;
  if (!n->by_updates) {
    CHECK(SNESGetSolutionUpdate(snes, &update));
    CHECK(VecPointwiseDivide(n->scratch, update, n->allowed));
    CHECK(VecNorm(n->scratch, NORM_INFINITY, &n->update));
  }
  int is_lagged = n->by_updates && n->uses > 1;
  if (is_lagged ? n->is_solved : n->update * fmin(n->fall, 1) < n->share) *reason = CONVERGED_SNORM;
  return 0;
}

// The count is a PetscInt, whose low half is all that matters where that has 64 bits.
static int converged(void *snes, int iteration, double x_norm, double update_norm, double norm,
                     int *reason, Newton *n) {
  return judge(snes, norm, iteration == 0, n, reason);
}

int attach(void *ts, void *work, void *matrix, Newton *newton) {
  void *snes, *line;
  CHECK(TSSetIFunction(ts, work, residual, newton));
  CHECK(TSSetIJacobian(ts, matrix, matrix, jacobian, newton));
  CHECK(TSGetSNES(ts, &snes));
  if (newton->by_updates) {
    CHECK(SNESGetLineSearch(snes, &line));
    CHECK(SNESLineSearchSetType(line, "shell"));
    CHECK(SNESLineSearchShellSetApply(line, search, newton));
  }
  return SNESSetConvergenceTest(snes, converged, newton, NULL);
}
