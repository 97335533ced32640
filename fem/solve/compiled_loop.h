// What Python sees of compiled_loop.c. Each structure mirrors the Python class of its name.

// F into `out`, and a dF/dx + b dF/dx' into the entries of a matrix's compressed rows.
typedef void Residual(void *context, double t, const double *x, const double *xdot, double *out);
typedef void Jacobian(void *context, double t, const double *x, const double *xdot, double a,
                      double b, double *entries);

typedef struct { double origin, earliest, latest; } Clock;
typedef struct { double start, time, elapsed, previous; int count; } Progress;

typedef struct {
  double shift_drift;
  int most_iterations, most_uses, by_updates;
  double lead;
} JacobianLag;

typedef struct {
  Residual *residual;
  Jacobian *jacobian;
  void *context;
  JacobianLag lag;
  Clock clock;
  int size, is_watched;
  double *start, *allowed, *x, *rate;
  double shift, factored_shift, norm, fall, update;
  int iterations, uses, is_solved;
} Newton;

typedef struct {
  int order, held, patience, known, size;
  double risen_from, most_growth;
  double *allowed, *table, *spans;
} OrderControl;

typedef struct {
  TS ts;
  Progress progress;
  OrderControl orders;
  int chooses_order, is_watched;
  double *change;
} Loop;

enum { NO_STEP = -1, SHRANK = -2 }; // why no step was taken, unless PETSc gave an error

int attach(TS ts, Vec work, Mat matrix, Newton *newton);
int take_steps(Loop *loop, double until, double longest, int count, const int *ends, int end_count,
               double reach);

enum { MOST_HISTORY = 8 }; // the vectors that BDF keeps, the solution among them

// Those vectors on their way to another mesh.
typedef struct {
  int count, size;
  double *rows;
  Vec like; // has the new size
  Vec made[MOST_HISTORY];
} History;

// Copy the vectors to `rows` and give the TS new ones, which `put_history` then fills from `rows`.
int take_history(TS ts, History *history);
int put_history(const History *history);
