// The order of BDF, chosen by trials or by estimates of the error.

enum {
  LOW_ORDER = 3,
  // Steps in a row that would suit the other order, before a change from the low or the full one.
  LOW_MISFITS = 4,
  FULL_MISFITS = 8,
  PATIENCE = 200, // steps at one order before the other is tried; most meshes do not last so long
  TRIAL = 36,     // steps: enough for a wobble to die or grow
  SOON = 20,      // steps, within which an estimate that chose a higher order proves wrong
};
static const double STRETCH = 1.01;   // how far a step may be stretched to fit before a stop
static const double STALLED = 1.2;    // the growth of a step that has all but ceased to grow
static const double CLEAR_GAIN = 1.3; // in the length of steps, above their scatter
// From the low order up: steps that went on growing much faster would make that order unstable.
static const double MOST_GROWTH[] = {1.5, 1.25, 1.15, 1.05};
// Differences that fall by less than this from one to the next are a wobble, and not the solution.
static const double WOBBLE = 0.65;

// 0 leaves it to PETSc's options.
static int chosen_order(const Steps *s) {
  if (s->estimates.table) return LOW_ORDER + s->estimates.rise;
  if (s->trials.full <= LOW_ORDER) return 0;
  return s->trials.is_full ? s->trials.full : LOW_ORDER;
}

static int is_held_back(const Steps *s, double next) {
  double last = s->elapsed - s->previous;
  return last > 0 && next > s->growth / STRETCH * last;
}

static double recent_sum(const Trials *t) {
  double sum = 0;
  for (int i = 0; i < COMPARED; i++) sum += t->recent[i];
  return sum;
}

static void switch_order(Trials *t) { t->is_full = !t->is_full, t->misfits = t->count = 0; }

// A low order can lengthen steps faster, so it leads for as long as they keep growing. It is also
// stable for ripples that a flow carries with little diffusion, which hold the full order to tiny
// steps. So now and then the other order is tried.
static void try_order(Steps *s, double next) {
  Trials *t = &s->trials;
  double last = t->recent[s->count % COMPARED] = s->elapsed - s->previous;
  t->count++;
  if (t->to_beat) {
    if (t->count < TRIAL) return;
    if (recent_sum(t) > t->to_beat) t->count = t->lost = 0;
    else t->lost++, switch_order(t);
    t->prefers_low = !t->is_full, t->to_beat = 0;
  } else if (t->count == PATIENCE << t->lost) {
    t->to_beat = CLEAR_GAIN * recent_sum(t);
    switch_order(t);
  } else if (!t->prefers_low) {
    int is_misfit = t->is_full ? is_held_back(s, next) : next < STALLED * last;
    t->misfits = is_misfit ? t->misfits + 1 : 0;
    if (t->misfits == (t->is_full ? FULL_MISFITS : LOW_MISFITS)) switch_order(t);
  }
}

// Krogh's modified divided differences, which neither overflow nor underflow.
static void add_to_table(Estimates *e, const double *change, double step) {
  double fresh[e->size], scale = 1, span = step;
  memcpy(fresh, change, sizeof fresh);
  if (e->known < DIFFERENCES) e->known++;
  for (int j = 0; j < e->known; j++) {
    double *row = e->table + j * e->size, before = e->spans[j];
    for (int i = 0; i < e->size; i++) {
      double old = row[i];
      row[i] = fresh[i], fresh[i] -= scale * old;
    }
    scale *= span / before, e->spans[j] = span, span = step + before;
  }
}

// The backward difference that even steps of the last length would have, over the error allowed.
static double difference(const Estimates *e, int count) {
  double largest = 0, *row = e->table + count * e->size;
  for (int i = 0; i < e->size; i++) largest = larger(largest, fabs(row[i]) / e->allowed[i]);
  for (int j = 0; j < count; j++) largest *= (j + 1) * e->spans[0] / e->spans[j];
  return largest;
}

// Of the step, at an order whose next difference is this.
static double growth_at(const Estimates *e, int order, double difference) {
  double sum = 0;
  for (int j = 1; j <= order; j++) sum += 1.0 / j;
  double growth = e->safety * pow((order + 1) * sum / difference, 1.0 / (order + 1));
  return fmin(growth, MOST_GROWTH[order - LOW_ORDER]);
}

// Go to the next order down or up if it would take a longer step, and give the step to take.
static double estimate_order(Steps *s, double next) {
  Estimates *e = &s->estimates;
  double last = s->elapsed - s->previous;
  int order = chosen_order(s);
  add_to_table(e, s->change, last);
  if (++e->held <= order || e->known <= order + 1) return fmin(next, MOST_GROWTH[e->rise] * last);
  double lower = difference(e, order), own = difference(e, order + 1), other;
  double growth = growth_at(e, order, own);
  if (e->rise && ((other = growth_at(e, order - 1, lower)) > growth || own > WOBBLE * lower)) {
    // A higher order that soon brought nothing may feed a ripple, which needs time to die. The
    // highest comes and goes in any case, as steps outgrow it.
    int was_vain = order < HIGHEST_ORDER && e->held < SOON && other * last < e->risen_from;
    if (e->risen_from) e->patience = was_vain ? fmin(2 * e->patience + SOON, PATIENCE) : 0;
    e->rise--, e->held = 0, e->risen_from = 0;
    return other * last;
  }
  if (order < HIGHEST_ORDER && e->known > order + 2 && e->held > e->patience) {
    double higher = difference(e, order + 2);
    if ((other = growth_at(e, order + 1, higher)) > growth && higher < WOBBLE * own) {
      e->rise++, e->held = 0, e->risen_from = last;
      return other * last;
    }
  }
  return fmin(next, MOST_GROWTH[e->rise] * last);
}
