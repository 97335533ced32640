// What Python sees of kernels.c.

// The functions that FFCx compiled for one integral of a form.
typedef struct {
  int count, coefficients;
  uintptr_t *functions;
  int is_rate[2]; // for each coefficient that they read
} Kernels;

// The cells or the facet that one integral is run on.
typedef struct {
  Kernels *residual, *jacobian;
  int count, width, coordinates; // the last two are for each entity
  int *columns;                  // the unknown behind each of the element's values, or -1
  double *coordinate_values;
  double *constants; // the first three are t and the Jacobian's weights
  int facets[2];
} Batch;

typedef struct {
  int size, batch_count;
  Batch *batches;
  int *rows;  // of each unknown's equation
  int *slots; // the place in the matrix of each entry of each element matrix, or -1
  int entries;
} Assembler;

// Fill `slots`, `entries`, and the matrix's compressed rows. The columns from `first_balance` on get
// only their diagonal. `work` has room for twice as many numbers as there are slots and unknowns.
void lay_out(Assembler *a, int first_balance, int *starts, int *columns, int *work);

void assemble_residual(void *assembler, double t, const double *x, const double *rate, double *out);
void assemble_jacobian(void *assembler, double t, const double *x, const double *rate,
                       double by_value, double by_rate, double *entries);

// Systems of one size that differ so little that the first one's Jacobian serves them all.
typedef struct {
  int count;
  Assembler **systems;
} Stack;

void stacked_residual(void *stack, double t, const double *x, const double *rate, double *out);
void stacked_jacobian(void *stack, double t, const double *x, const double *rate, double by_value,
                      double by_rate, double *entries);
