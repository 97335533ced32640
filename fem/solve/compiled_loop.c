// newton.py, order.py and loop.py in C, for one rank. Those files explain the algorithm, and
// compiled_loop.py passes in their constants. A 1D residual takes a few microseconds, and a call
// into Python several times that, so here a step never leaves compiled code.

static double larger(double a, double b) { return b > a ? b : a; }

static PetscErrorCode read_state(Newton *n, Vec change, Vec rate) {
  const PetscScalar *values;
  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(change, &values));
  for (int i = 0; i < n->size; i++) n->x[i] = n->start[i] + values[i];
  PetscCall(VecRestoreArrayRead(change, &values));
  PetscCall(VecGetArrayRead(rate, &values));
  memcpy(n->rate, values, n->size * sizeof *values);
  PetscCall(VecRestoreArrayRead(rate, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static double clock_at(Clock clock, double elapsed) {
  return fmin(fmax(clock.origin + elapsed, clock.earliest), clock.latest);
}

static PetscErrorCode residual(TS ts, PetscReal t, Vec change, Vec rate, Vec out, void *newton) {
  Newton *n = newton;
  PetscScalar *values;
  PetscFunctionBegin;
  PetscCall(read_state(n, change, rate));
  PetscCall(VecGetArrayWrite(out, &values));
  n->residual(n->context, clock_at(n->clock, t), n->x, n->rate, values);
  PetscCall(VecRestoreArrayWrite(out, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode jacobian(TS ts, PetscReal t, Vec change, Vec rate, PetscReal shift,
                               Mat unused, Mat matrix, void *newton) {
  Newton *n = newton;
  const JacobianLag lag = n->lag;
  const double factored = n->factored_shift;
  PetscScalar *entries;
  PetscFunctionBegin;
  n->iterations = shift == n->shift ? n->iterations + 1 : 1;
  n->shift = shift, n->uses++;
  int is_near = factored < lag.shift_drift * shift && shift < lag.shift_drift * factored;
  if (is_near && n->iterations <= lag.most_iterations && n->uses <= lag.most_uses)
    PetscFunctionReturn(PETSC_SUCCESS);
  n->factored_shift = factored >= lag.shift_drift * shift ? shift / lag.lead : shift;
  n->iterations = n->uses = 1;
  PetscCall(read_state(n, change, rate));
  PetscCall(MatSeqAIJGetArrayWrite(matrix, &entries));
  n->jacobian(n->context, clock_at(n->clock, t), n->x, n->rate, 1, n->factored_shift, entries);
  PetscCall(MatSeqAIJRestoreArrayWrite(matrix, &entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// The largest entry over its allowed error, or NaN if any is.
static double scaled_size(const double *values, const double *allowed, int size) {
  double largest = 0, sum = 0;
  for (int i = 0; i < size; i++) {
    double share = fabs(values[i]) / allowed[i];
    largest = larger(largest, share), sum += share;
  }
  return isnan(sum) ? sum : largest;
}

static PetscErrorCode apply_update(Newton *n, Vec solution, Vec update) {
  const double length = 2 * n->factored_shift / (n->factored_shift + n->shift);
  const PetscScalar *y;
  PetscScalar *change;
  PetscFunctionBegin;
  PetscCall(VecGetArray(solution, &change));
  PetscCall(VecGetArrayRead(update, &y));
  for (int i = 0; i < n->size; i++)
    change[i] -= length * y[i], n->rate[i] -= n->shift * length * y[i];
  n->update = length * scaled_size(y, n->allowed, n->size);
  PetscCall(VecRestoreArrayRead(update, &y));
  PetscCall(VecRestoreArray(solution, &change));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Unlike PETSc's basic line search, this skips the residual once the updates have converged.
static PetscErrorCode line_search(SNESLineSearch search, void *newton) {
  Newton *n = newton;
  SNES snes;
  Vec solution, out, update;
  PetscReal before = n->update, norm = n->norm;
  PetscFunctionBegin;
  PetscCall(SNESLineSearchGetVecs(search, &solution, &out, &update, NULL, NULL));
  PetscCall(apply_update(n, solution, update));
  double contraction = n->update / before;
  int can_tell = n->uses > 1 && before;
  int is_slow = contraction > SLOW_CONTRACTION || n->fall > SLOW_CONTRACTION;
  n->is_solved = can_tell && !is_slow && n->update * contraction < NEWTON_SHARE * (1 - contraction);
  if (can_tell && is_slow) n->uses = n->lag.most_uses;
  if (!n->is_solved || n->is_watched) {
    PetscCall(SNESLineSearchGetSNES(search, &snes));
    memcpy(n->x + n->size, n->rate, n->size * sizeof *n->rate);
    PetscCall(SNESComputeFunction(snes, solution, out));
    PetscCall(VecNorm(out, NORM_2, &norm));
    // A residual that is only for a monitor must leave even the last bit of the rate as it was.
    if (n->is_solved) memcpy(n->rate, n->x + n->size, n->size * sizeof *n->rate);
  }
  PetscCall(SNESLineSearchSetNorms(search, 0, norm, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode convergence(SNES snes, PetscInt iteration, PetscReal x_norm,
                                  PetscReal update_norm, PetscReal norm,
                                  SNESConvergedReason *reason, void *newton) {
  Newton *n = newton;
  Vec update;
  const PetscScalar *y;
  PetscFunctionBegin;
  n->fall = iteration ? norm / n->norm : 0, n->norm = norm;
  if (!iteration) n->update = 0;
  *reason = SNES_CONVERGED_ITERATING;
  if (!isfinite(norm)) *reason = SNES_DIVERGED_FUNCTION_DOMAIN;
  if (norm == 0) *reason = SNES_CONVERGED_FNORM_ABS;
  if (*reason != SNES_CONVERGED_ITERATING || !iteration) PetscFunctionReturn(PETSC_SUCCESS);
  if (!n->lag.by_updates) {
    PetscCall(SNESGetSolutionUpdate(snes, &update));
    PetscCall(VecGetArrayRead(update, &y));
    n->update = scaled_size(y, n->allowed, n->size);
    PetscCall(VecRestoreArrayRead(update, &y));
  }
  int is_lagged = n->lag.by_updates && n->uses > 1;
  if (is_lagged ? n->is_solved : n->update * fmin(n->fall, 1) < NEWTON_SHARE)
    *reason = SNES_CONVERGED_SNORM_RELATIVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

int attach(TS ts, Vec work, Mat matrix, Newton *newton) {
  SNES snes;
  SNESLineSearch search;
  PetscFunctionBegin;
  PetscCall(TSSetIFunction(ts, work, residual, newton));
  PetscCall(TSSetIJacobian(ts, matrix, matrix, jacobian, newton));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESSetConvergenceTest(snes, convergence, newton, NULL));
  if (newton->lag.by_updates) {
    PetscCall(SNESGetLineSearch(snes, &search));
    PetscCall(SNESLineSearchSetType(search, SNESLINESEARCHSHELL));
    PetscCall(SNESLineSearchShellSetApply(search, line_search, newton));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void add_to_table(OrderControl *c, const double *x, double step) {
  double fresh[c->size], scale = 1, span = step;
  memcpy(fresh, x, sizeof fresh);
  if (c->known < HIGHEST_ORDER + 2) c->known++;
  for (int j = 0; j < c->known; j++) {
    double *row = c->table + j * c->size, before = c->spans[j];
    for (int i = 0; i < c->size; i++) {
      double old = row[i];
      row[i] = fresh[i], fresh[i] -= scale * old;
    }
    scale *= span / before, c->spans[j] = span, span = step + before;
  }
}

static double difference(const OrderControl *c, int count) {
  double size = scaled_size(c->table + count * c->size, c->allowed, c->size);
  for (int j = 0; j < count; j++) size *= (j + 1) * c->spans[0] / c->spans[j];
  return size;
}

static double most_growth(const OrderControl *c, int order) {
  return order == LOW_ORDER ? c->most_growth : ((double[]){MOST_GROWTH})[order - LOW_ORDER];
}

static double growth(const OrderControl *c, int order, double difference) {
  double sum = 0;
  for (int k = 1; k <= order; k++) sum += 1.0 / k;
  return fmin(SAFETY * pow((order + 1) * sum / difference, 1.0 / (order + 1)), most_growth(c, order));
}

static double next_step(OrderControl *c, const double *x, double last, double proposed) {
  const int order = c->order;
  add_to_table(c, x, last);
  if (++c->held > order && c->known > order + 1) {
    double lower = difference(c, order), own = difference(c, order + 1), other;
    double kept = growth(c, order, own);
    if (order > LOW_ORDER && ((other = growth(c, order - 1, lower)) > kept || own > WOBBLE * lower)) {
      int was_vain = order < HIGHEST_ORDER && c->held < SOON && other * last < c->risen_from;
      if (c->risen_from) c->patience = was_vain ? fmin(2 * c->patience + SOON, MOST_PATIENCE) : 0;
      c->order--, c->held = 0, c->risen_from = 0;
      return other * last;
    }
    if (order < HIGHEST_ORDER && c->known > order + 2 && c->held > c->patience) {
      double higher = difference(c, order + 2);
      if ((other = growth(c, order + 1, higher)) > kept && higher < WOBBLE * own) {
        c->order++, c->held = 0, c->risen_from = last;
        return other * last;
      }
    }
  }
  return fmin(proposed, most_growth(c, order) * last);
}

static int take_step(Loop *loop, double until, double longest) {
  Progress *at = &loop->progress;
  PetscReal step, remaining = until - at->start - at->elapsed, last = at->elapsed - at->previous;
  TSConvergedReason reason;
  PetscFunctionBegin;
  PetscCall(TSGetTimeStep(loop->ts, &step));
  step = fmin(step, longest);
  if (remaining < EVEN_STEPS * step) {
    int is_held_back = last > 0 && step > loop->orders.most_growth / STRETCH * last;
    step = remaining / fmax(ceil(remaining / (step * (is_held_back ? EASY_STRETCH : STRETCH))), 1);
  } else if (step < fmax(SHORTEST_SHARE * at->elapsed, SHORTEST)) {
    PetscFunctionReturn(SHRANK);
  }
  PetscCall(TSSetTimeStep(loop->ts, step));
  if (loop->chooses_order) PetscCall(TSBDFSetOrder(loop->ts, loop->orders.order));
  PetscCall(TSStep(loop->ts));
  PetscCall(TSGetConvergedReason(loop->ts, &reason));
  if (reason < 0) PetscFunctionReturn(NO_STEP);
  at->previous = at->elapsed, at->count++;
  PetscCall(TSGetTime(loop->ts, &at->elapsed));
  last = at->elapsed - at->previous;
  int has_arrived = step == remaining && fabs(last - step) <= 1e-3 * step;
  at->time = has_arrived ? until : fmin(at->start + at->elapsed, until);
  if (loop->chooses_order) {
    PetscCall(TSGetTimeStep(loop->ts, &step));
    PetscCall(TSSetTimeStep(loop->ts, next_step(&loop->orders, loop->change, last, step)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int take_steps(Loop *loop, double until, double longest, int count, const int *ends, int end_count,
               double reach) {
  double before[end_count + 1], moved;
  int error;
  PetscFunctionBegin;
  for (int i = 0; i < end_count; i++) before[i] = loop->change[ends[i]];
  // Otherwise PETSc searches its options for viewers several times in each step.
  PetscCall(PetscOptionsPushCreateViewerOff(!loop->is_watched));
  do {
    error = take_step(loop, until, longest), moved = 0;
    for (int i = 0; i < end_count; i++) moved += fabs(loop->change[ends[i]] - before[i]);
  } while (!error && --count && loop->progress.time != until && moved < reach);
  PetscCall(PetscOptionsPopCreateViewerOff());
  PetscFunctionReturn(error);
}

static PetscErrorCode always(TS ts, PetscInt step, PetscReal t, Vec x, PetscBool *resize, void *h) {
  *resize = PETSC_TRUE;
  return PETSC_SUCCESS;
}

static PetscErrorCode exchange(TS ts, PetscInt count, Vec old[], Vec made[], void *history) {
  History *h = history;
  const PetscScalar *values;
  PetscFunctionBegin;
  PetscCheck(count <= MOST_HISTORY, PETSC_COMM_SELF, PETSC_ERR_PLIB, "BDF keeps too many vectors");
  h->count = count;
  for (int i = 0; i < count; i++) {
    PetscCall(VecGetArrayRead(old[i], &values));
    memcpy(h->rows + i * h->size, values, h->size * sizeof *values);
    PetscCall(VecRestoreArrayRead(old[i], &values));
    PetscCall(VecDuplicate(h->like, made + i));
    h->made[i] = made[i];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int take_history(TS ts, History *history) {
  PetscFunctionBegin;
  PetscCall(TSSetResize(ts, PETSC_FALSE, always, exchange, history));
  PetscCall(TSResize(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int put_history(const History *h) {
  PetscScalar *values;
  PetscFunctionBegin;
  for (int i = 0; i < h->count; i++) {
    PetscCall(VecGetArrayWrite(h->made[i], &values));
    memcpy(values, h->rows + i * h->size, h->size * sizeof *values);
    PetscCall(VecRestoreArrayWrite(h->made[i], &values));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
