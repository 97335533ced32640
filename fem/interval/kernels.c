// Assembly of the 1D system from the kernels that FFCx compiled. kernels.py sets it up.

void lay_out(Assembler *a, int first_balance, int *starts, int *columns, int *work) {
  // The entries of each column are linked in a list, so that all can be met in order with no sort.
  int *heads = work, *last_met = work + a->size, (*links)[2] = (void *)(work + 2 * a->size), n = 0;
  for (int i = 0; i < a->size; i++) heads[i] = last_met[i] = -1, starts[i + 1] = 0;
  for (const Batch *b = a->batches; b < a->batches + a->batch_count; b++)
    for (const int *own = b->columns; own < b->columns + b->count * b->width; own += b->width)
      for (int i = 0; i < b->width; i++)
        for (int j = 0; j < b->width; j++, n++) {
          int row = own[i] < 0 ? -1 : a->rows[own[i]], column = own[j];
          a->slots[n] = -1;
          if (row < 0 || column < 0 || (column >= first_balance && row != column)) continue;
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

// Add up the element tensor of one entity. `state` is x and x'.
static inline void tabulate(const Batch *b, const Kernels *k, int entity, const double *state[2],
                            double *tensor) {
  static const uint8_t unpermuted[2] = {0, 0};
  const int *own = b->columns + entity * b->width;
  double coefficients[2 * b->width], *next = coefficients;
  for (int c = 0; c < k->coefficients; c++)
    for (int i = 0; i < b->width; i++) *next++ = own[i] < 0 ? 0 : state[k->is_rate[c]][own[i]];
  for (int i = 0; i < k->count; i++)
    ((ufcx_tabulate_tensor_float64 *)k->functions[i])(
        tensor, coefficients, b->constants, b->coordinate_values + entity * b->coordinates,
        b->facets, unpermuted, NULL);
}

void assemble_residual(void *assembler, double t, const double *x, const double *rate, double *out) {
  const Assembler *a = assembler;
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
}

void assemble_jacobian(void *assembler, double t, const double *x, const double *rate,
                       double by_value, double by_rate, double *out) {
  const Assembler *a = assembler;
  const int *slot = a->slots;
  memset(out, 0, a->entries * sizeof *out);
  for (const Batch *b = a->batches; b < a->batches + a->batch_count; b++) {
    double tensor[b->width * b->width];
    b->constants[0] = t, b->constants[1] = by_value, b->constants[2] = by_rate;
    for (int entity = 0; entity < b->count; entity++) {
      memset(tensor, 0, sizeof tensor);
      tabulate(b, b->jacobian, entity, (const double *[]){x, rate}, tensor);
      for (int i = 0; i < b->width * b->width; i++, slot++)
        if (*slot >= 0) out[*slot] += tensor[i];
    }
  }
}

void stacked_residual(void *stack, double t, const double *x, const double *rate, double *out) {
  const Stack *s = stack;
  for (int i = 0, at = 0; i < s->count; i++, at += s->systems[0]->size)
    assemble_residual(s->systems[i], t, x + at, rate + at, out + at);
}

void stacked_jacobian(void *stack, double t, const double *x, const double *rate, double by_value,
                      double by_rate, double *entries) {
  const Stack *s = stack;
  const int each = s->systems[0]->entries;
  assemble_jacobian(s->systems[0], t, x, rate, by_value, by_rate, entries);
  for (int i = 1; i < s->count; i++) memcpy(entries + i * each, entries, each * sizeof *entries);
}
