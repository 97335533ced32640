// What Python sees of dense.c. A "block" is what the literature calls a frontal matrix: a front
// means something else here. Dense matrices are stored by columns.

// For factors. Those of the forward sweep fill it from the start, and those of the backward one from
// the end, so that a solve reads it straight through.
typedef struct { double *start, *end; } Room;

// Blocks in the order of their elimination. The last is the border, which is only summed.
typedef struct {
  int count;
  int *pivots, *parents;
  int *starts;  // of each block's members, and the end of the last
  int *members; // unknowns, the pivots first
  int *seats;   // each member's place in the parent block
  int *order;   // when each unknown is eliminated
  int64_t *work_starts;
  int *rows, *columns; // the sparse matrix, whose pattern is symmetric
  double *entries;
  int *mirrors;        // where it has each entry's transpose
  Room factors;
  const double *next; // of those, in a solve
  double *work;
  int *places, *opened; // room for a number for each unknown, and for each block
  double *values;       // and for the members of any one
} Tree;

int connect_to(const char *library);

// Adds a square part, whose columns lie `stride` apart, to these rows and columns of a block.
void add_seated(double *block, int64_t size, const int *seats, const double *part, int count,
                int stride);
// Leaves what is left of the block, the Schur complement, in its last rows and columns.
void eliminate(double *block, int size, int pivots, Room *room);
// Each gives the factors that follow those it read.
const double *forward(const double *factors, int size, int pivots, double *values);
const double *backward(const double *factors, int size, int pivots, double *values);

void find_mirrors(Tree *tree, int unknowns);
void eliminate_tree(Tree *tree);
void forward_tree(Tree *tree, double *values);
void backward_tree(Tree *tree, double *values);
