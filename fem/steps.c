// Several steps for each call from Python, and BDF's past steps on their way to a new mesh.

enum { EVEN_STEPS = 4 }; // the last so many before a stop are equal, as a sliver would unsettle BDF
static const double EASY_STRETCH = 1.35; // of a step that only the limit on its growth held back
// Of the time on PETSc's clock, and at all: with a shorter step the clock could not move.
static const double SHORTEST_SHARE = 1e-13, SHORTEST = 1e-100;

static int take_step(Steps *s, double until, double longest) {
  double wanted, remaining = until - s->start - s->elapsed;
  int reason;
  CHECK(TSGetTimeStep(s->ts, &wanted));
  double step = fmin(wanted, longest);
  if (remaining < EVEN_STEPS * step) {
    double stretched = (is_held_back(s, step) ? EASY_STRETCH : STRETCH) * step;
    step = remaining / fmax(ceil(remaining / stretched), 1);
  } else if (step < SHORTEST_SHARE * s->elapsed || step < SHORTEST) {
    return SHRANK;
  }
  if (step != wanted) CHECK(TSSetTimeStep(s->ts, step));
  if (chosen_order(s)) CHECK(TSBDFSetOrder(s->ts, chosen_order(s)));
  CHECK(TSStep(s->ts));
  CHECK(TSGetConvergedReason(s->ts, &reason));
  if (reason < 0) return REFUSED;
  s->previous = s->elapsed, s->count++;
  CHECK(TSGetTime(s->ts, &s->elapsed));
  int has_arrived = step == remaining && fabs(s->elapsed - s->previous - step) <= 1e-3 * step;
  s->time = has_arrived ? until : fmin(s->start + s->elapsed, until);
  CHECK(TSGetTimeStep(s->ts, &wanted));
  if (s->estimates.table) CHECK(TSSetTimeStep(s->ts, estimate_order(s, wanted)));
  else if (chosen_order(s)) try_order(s, wanted);
  return 0;
}

int take_steps(Steps *s, double until, double longest, int count, double leeway) {
  double before[s->ends + 1], moved;
  int error;
  for (int i = 0; i < s->ends; i++) before[i] = s->change[s->places[i]];
  CHECK(PetscOptionsPushCreateViewerOff(s->is_quiet));
  do {
    error = take_step(s, until, longest), moved = 0;
    for (int i = 0; i < s->ends; i++) moved += fabs(s->change[s->places[i]] - before[i]);
  } while (!error && --count && s->time != until && moved < leeway);
  CHECK(PetscOptionsPopCreateViewerOff());
  return error;
}

// A PetscBool, which is false so far, is set by its first byte whatever its size.
static int always(void *ts, int step, double t, void *solution, char *resize, Past *past) {
  *resize = 1;
  return 0;
}

static int exchange(void *ts, int count, void **old, void **made, Past *past) {
  const double *values;
  if ((past->count = count) > MOST_PAST) return 1;
  for (int i = 0; i < count; i++) {
    CHECK(VecGetArrayRead(old[i], &values));
    memcpy(past->rows + i * past->size, values, past->size * sizeof *values);
    CHECK(VecRestoreArrayRead(old[i], &values));
    CHECK(VecDuplicate(past->like, made + i));
    past->made[i] = made[i];
  }
  return 0;
}

int take_past(void *ts, Past *past) {
  CHECK(TSSetResize(ts, 0, always, exchange, past));
  return TSResize(ts);
}

int put_past(const Past *past) {
  double *values;
  for (int i = 0; i < past->count; i++) {
    CHECK(VecGetArrayWrite(past->made[i], &values));
    memcpy(values, past->rows + i * past->size, past->size * sizeof *values);
    CHECK(VecRestoreArrayWrite(past->made[i], &values));
  }
  return 0;
}
