// The inner loops of the 1D geometry, whose arrays are too short to repay a call to NumPy.

// ufcx_tabulate_tensor_float64, in FFCx's ufcx.h.
typedef void Kernel(double *tensor, const double *coefficients, const double *constants,
                    const double *coordinates, const int *facets, const uint8_t *permutations,
                    void *custom);

void lay_out(Assembler *a, int first_ledger, int *starts, int *columns, int *work) {
  // The entries of each column are linked in a list, so that all can be met in order with no sort.
  int *heads = work, *last_met = work + a->size, (*links)[2] = (void *)(work + 2 * a->size), n = 0;
  for (int i = 0; i < a->size; i++) heads[i] = last_met[i] = -1, starts[i + 1] = 0;
  for (const Batch *b = a->batches; b < a->batches + a->batch_count; b++)
    for (const int *own = b->columns; own < b->columns + b->count * b->width; own += b->width)
      for (int i = 0; i < b->width; i++)
        for (int j = 0; j < b->width; j++, n++) {
          int row = own[i] < 0 ? -1 : a->rows[own[i]], column = own[j];
          a->slots[n] = -1;
          if (row < 0 || column < 0 || (column >= first_ledger && row != column)) continue;
          links[n][0] = heads[column], links[n][1] = row, heads[column] = n;
        }
  for (int column = 0; column < a->size; column++)
    for (n = heads[column]; n >= 0; n = links[n][0]) {
      int row = links[n][1];
      if (last_met[row] != column) last_met[row] = column, starts[row + 1]++;
      a->slots[n] = starts[row + 1] - 1;
    }
  starts[0] = 0;
  for (int row = 0; row < a->size; row++) starts[row + 1] += starts[row];
  for (int column = 0; column < a->size; column++)
    for (n = heads[column]; n >= 0; n = links[n][0])
      columns[a->slots[n] += starts[links[n][1]]] = column;
  a->entries = starts[a->size];
}

// Of one entity. `state` is x and x'.
static inline void tabulate(const Batch *b, const Kernels *k, int entity, const double *state[2],
                            double *tensor) {
  static const uint8_t unpermuted[2] = {0, 0};
  const int *own = b->columns + entity * b->width;
  double coefficients[2 * b->width], *next = coefficients;
  for (int c = 0; c < k->coefficients; c++)
    for (int i = 0; i < b->width; i++) *next++ = own[i] < 0 ? 0 : state[k->is_rate[c]][own[i]];
  for (int i = 0; i < k->count; i++)
    ((Kernel *)k->functions[i])(tensor, coefficients, b->constants,
                                b->coordinate_values + entity * b->coordinates, b->facets,
                                unpermuted, NULL);
}

int assemble_residual(void *system, double t, const double *x, const double *rate, double *out) {
  const Assembler *a = system;
  memset(out, 0, a->size * sizeof *out);
  for (const Batch *b = a->batches; b < a->batches + a->batch_count; b++) {
    double tensor[b->width];
    b->constants[0] = t;
    for (int entity = 0; entity < b->count; entity++) {
      const int *own = b->columns + entity * b->width;
      memset(tensor, 0, sizeof tensor);
      tabulate(b, b->residual, entity, (const double *[]){x, rate}, tensor);
      for (int i = 0; i < b->width; i++)
        if (own[i] >= 0) out[a->rows[own[i]]] += tensor[i];
    }
  }
  return 0;
}

int assemble_jacobian(void *system, double t, const double *x, const double *rate, double shift,
                      void *matrix) {
  const Assembler *a = system;
  const int *slot = a->slots;
  double *out;
  CHECK(MatSeqAIJGetArrayWrite(matrix, &out));
  memset(out, 0, a->entries * sizeof *out);
  for (const Batch *b = a->batches; b < a->batches + a->batch_count; b++) {
    double tensor[b->width * b->width];
    b->constants[0] = t, b->constants[1] = shift;
    for (int entity = 0; entity < b->count; entity++) {
      memset(tensor, 0, sizeof tensor);
      tabulate(b, b->jacobian, entity, (const double *[]){x, rate}, tensor);
      for (int i = 0; i < b->width * b->width; i++, slot++)
        if (*slot >= 0) out[*slot] += tensor[i];
    }
  }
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

Sizes survey(const Cells *c, const double *offsets, const double *u, double slope, double *tail) {
  double peak = tail[0] = u[0], mass = c->weights[0] * u[0], volume = c->weights[0];
  for (int i = 1; i < c->nodes; i++) {
    peak = larger(u[i], peak), mass += c->weights[i] * u[i], volume += c->weights[i];
    tail[i] = larger(u[i], tail[i - 1] * exp(slope * (offsets[i - 1] - offsets[i])));
  }
  for (int i = c->nodes - 1; i > 0; i--)
    if (tail[i] > tail[i - 1])
      tail[i - 1] = larger(tail[i - 1], tail[i] * exp(slope * (offsets[i - 1] - offsets[i])));
  return (Sizes){peak, mass / volume};
}

void weigh(const Cells *c, const double *x, const double *stretch, const double *least,
           Tolerances tolerances, const double *in_space, const double *in_time, double *excess,
           double *allowed) {
  for (int cell = 0; cell < c->cells; cell++) {
    const int first = c->firsts[cell], last = first + c->degree;
    double smallest = INFINITY, lower = 0, top = 0, factor = in_time ? in_time[cell] : 1;
    for (int i = first; i <= last; i++) {
      double m = x[c->places[i]], size = larger(fabs(m), least[i] * stretch[i]);
      allowed[c->places[i]] = factor * (tolerances.in_step * size + tolerances.least_error);
      smallest = size < smallest ? size : smallest;
      lower += m * c->highest[2 * (i - first)], top += m * c->highest[2 * (i - first) + 1];
    }
    // As Element.roughness.
    lower = fabs(lower) / smallest, top = fabs(top) / smallest;
    top = larger(top, c->next_coefficient * pow(fmin(lower, 1), 1.0 / (c->degree - 1)) * lower);
    double noise = c->uncertainty[cell] * fabs(x[c->places[first]] - x[c->places[last]]) / smallest;
    double own = top / (tolerances.in_cell + noise) / (in_space ? in_space[cell] : 1);
    double fall = pow(fabs(log(least[first] / least[last])) / c->fall_per_cell, c->degree);
    excess[cell] = larger(larger(own, fall), excess[cell]);
  }
}
