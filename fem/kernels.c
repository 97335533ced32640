// The inner loops of the 1D geometry, whose arrays are too short to repay a call to NumPy.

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
