// What Python sees of callbacks.c, steps.c and kernels.c. PETSc's objects are opaque here.

// F(t, x, x') into `out`, or dF/dx + shift dF/dx' into `matrix`. Nonzero is an error.
typedef int (*Residual)(void *system, double t, const double *x, const double *rate, double *out);
typedef int (*Jacobian)(void *system, double t, const double *x, const double *rate, double shift,
                        void *matrix);

typedef struct {
  Residual residual;
  Jacobian jacobian;
  void *system;
  int size;
  // PETSc holds the time and the unknowns as changes since `origin` and `start`.
  double origin, *start;
  double *x, *rate;        // as the last residual had them
  double earliest, latest; // laws see no time outside these, and so no switch early or late
  void *allowed, *scratch; // Vecs: the error allowed in a step, and room for as many numbers
  double share;            // of that error, which Newton's method may leave
  // The matrix is kept until the shift drifts by this factor, a solve takes so many iterations,
  // or it has been used so many times.
  double shift_drift;
  int most_iterations, most_uses;
  int by_updates; // as in Reuse
  double norm, fall, update, shift, last_shift;
  int iterations, uses, is_solved;
} Newton;

enum { COMPARED = 12 }; // steps, over which two orders are compared

// The choice between a low order of BDF and the full one. There is none if `full` is 0.
typedef struct {
  int full, is_low, prefers_low, misfits, count, trials_lost;
  double recent[COMPARED], to_beat;
} Order;

// The steps of one TS.
typedef struct {
  void *ts;
  double start, time;       // on the driver's clock
  double elapsed, previous; // on PETSc's, after the last step and before it
  int count, is_quiet;      // if quiet, PETSc does not look for viewers among its options
  double growth;            // the most that a step may grow
  Order order;
  const double *change; // of the unknowns, as PETSc holds it
  int ends, *places;    // the unknowns that say how far the ends have moved
} Steps;

enum { REFUSED = -1, SHRANK = -2 }; // why no step was taken, unless PETSc gave an error

// Up to `count` steps: fewer if they reach `until`, or the ends move by `leeway` between them.
int take_steps(Steps *steps, double until, double longest, int count, double leeway);

// One of the form's kernels, as FFCx compiled it, with the cells or facets that it is run on.
typedef struct {
  void *kernel;
  int count, inputs, outputs, coordinates; // all but the first are for each entity
  int *gather;  // places in the assembler's `values`
  int *scatter; // places in the result, or -1
  int facets[2];
  double *constants;   // the first two are t and the shift
  double *coordinate_values;
} Batch;

typedef struct {
  int size, entries, residual_batches, jacobian_batches;
  double *values; // x, x' and a zero
  Batch *residual, *jacobian;
} Assembler;

int connect_petsc(const char *library);
int attach(void *ts, void *work, void *matrix, Newton *newton);
int assemble_residual(void *system, double t, const double *x, const double *rate, double *out);
int assemble_jacobian(void *system, double t, const double *x, const double *rate, double shift,
                      void *matrix);

// Systems of one size that differ so little that the first one's Jacobian serves them all.
typedef struct {
  int count, size, entries; // the last two are for each system
  Residual residual;
  Jacobian jacobian;
  void **systems;
  void *block; // the first one's matrix
} Stack;

int stacked_residual(void *stack, double t, const double *x, const double *rate, double *out);
int stacked_jacobian(void *stack, double t, const double *x, const double *rate, double shift,
                     void *matrix);
