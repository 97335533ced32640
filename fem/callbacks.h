// What Python sees of the C files beside this. PETSc's objects are opaque here.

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
  double lead; // as in Reuse
  int most_iterations, most_uses;
  int by_updates; // as in Reuse
  double norm, fall, update, shift, last_shift;
  int iterations, uses, is_solved;
} Newton;

enum { COMPARED = 12 }; // steps, over which two orders are compared

// The choice between a low order of BDF and the full one, by trying them, unless `full` is 0.
typedef struct {
  int full, is_full, prefers_low, misfits, count, lost;
  double recent[COMPARED], to_beat;
} Trials;

enum { HIGHEST_ORDER = 6, DIFFERENCES = HIGHEST_ORDER + 2 };

// Or, on one rank, among all orders by the error that each would make, unless `table` is NULL.
typedef struct {
  int rise, held;            // above the low order, and the steps taken there
  int patience;              // the steps to hold before going up
  double risen_from;         // the step before it last went up, or 0 if it has since gone down
  int known, size;           // the rows of the table that are filled, and their length
  double *table;             // backward differences of the unknowns, scaled for uneven steps
  double spans[DIFFERENCES]; // back from the last step's end to those before
  const double *allowed;
  double safety; // as PETSc's choice of a step has it
} Estimates;

// The steps of one TS.
typedef struct {
  void *ts;
  double start, time;       // on the driver's clock
  double elapsed, previous; // on PETSc's, after the last step and before it
  int count, is_quiet;      // if quiet, PETSc does not look for viewers among its options
  double growth;            // the most that a step may grow
  Trials trials;
  Estimates estimates;
  const double *change; // of the unknowns, as PETSc holds it
  int ends, *places;    // the unknowns that say how far the ends have moved
} Steps;

enum { REFUSED = -1, SHRANK = -2 }; // why no step was taken, unless PETSc gave an error

// Up to `count` steps: fewer if they reach `until`, or the ends move by `leeway` between them.
int take_steps(Steps *steps, double until, double longest, int count, double leeway);

enum { MOST_PAST = 8 }; // the vectors that BDF keeps, the solution among them

// Those vectors on their way to another mesh.
typedef struct {
  int count, size;
  double *rows; // their values, one after another
  void *like;   // a Vec of the new size
  void *made[MOST_PAST];
} Past;

// Copy them to `rows` and give the TS new ones, which `put_past` then fills from `rows`.
int take_past(void *ts, Past *past);
int put_past(const Past *past);

// What FFCx compiled for one integral of a form.
typedef struct {
  int count, coefficients;
  void **functions;
  int is_rate[2]; // for each coefficient that they read
} Kernels;

// The cells or the facet that one integral is run on.
typedef struct {
  Kernels *residual, *jacobian;
  int count, width, coordinates; // the last two are for each entity
  int *columns;                  // the unknown behind each of the element's values, or -1
  double *coordinate_values;
  double *constants; // the first two are t and the shift
  int facets[2];
} Batch;

typedef struct {
  int size, batch_count;
  Batch *batches;
  int *rows;  // of each unknown's equation
  int *slots; // the place in the matrix of each entry of each element matrix, or -1
  int entries;
} Assembler;

// Fill `slots`, `entries`, and the matrix's compressed rows. The columns from `first_ledger` on get
// only their diagonal. `work` has room for twice as many numbers as there are slots and unknowns.
void lay_out(Assembler *a, int first_ledger, int *starts, int *columns, int *work);

int connect_to(const char *library);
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

// The cells of one species. Its nodes are numbered from its first.
typedef struct {
  int nodes, cells, degree;
  int *firsts;         // each cell's first node
  int *places;         // of each node's unknown
  double *weights;     // of the nodes in an integral
  double *uncertainty; // as in Frame
  double *highest;     // for each of a cell's nodes, its share in the last two Legendre coefficients
  double next_coefficient, fall_per_cell;
} Cells;

typedef struct { double peak, mean; } Sizes;
typedef struct { double in_cell, in_step, least_error; } Tolerances;

// Also the least function above `u` whose logarithm nowhere changes faster than `slope`.
Sizes survey(const Cells *c, const double *offsets, const double *u, double slope, double *tail);
// Raises `excess` to each cell's error over what it may be, and sets `allowed` for the unknowns.
// Errors count against the density or `least`. The factors, by cell, loosen that, or are NULL.
void weigh(const Cells *c, const double *x, const double *stretch, const double *least,
           Tolerances tolerances, const double *in_space, const double *in_time, double *excess,
           double *allowed);
