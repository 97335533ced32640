// Several steps for each call from Python: their lengths, and their order.

enum {
  LOW_ORDER = 3,
  EVEN_STEPS = 4, // the last so many before a stop are equal, as a sliver would unsettle BDF
  // Steps in a row that would suit the other order, before a change from the low or the full one.
  LOW_MISFITS = 4,
  FULL_MISFITS = 8,
  PATIENCE = 200, // steps at one order before the other is tried; most meshes do not last so long
  TRIAL = 36,     // steps: enough for a wobble to die or grow
};
// How far a step may be stretched to fit: further if only the limit on its growth held it back.
static const double STRETCH = 1.01, EASY_STRETCH = 1.35;
static const double STALLED = 1.2;    // the growth of a step that has all but ceased to grow
static const double CLEAR_GAIN = 1.3; // in the length of steps, above their scatter
// Of the time on this mesh, and at all: with a shorter step the clock could not move.
static const double SHORTEST_SHARE = 1e-13, SHORTEST = 1e-100;

static int is_held_back(const Steps *s, double next) {
  double last = s->elapsed - s->previous;
  return last > 0 && next > s->growth / STRETCH * last;
}

static double recent_sum(const Order *o) {
  double sum = 0;
  for (int i = 0; i < COMPARED; i++) sum += o->recent[i];
  return sum;
}

static void switch_order(Order *o) { o->is_low = !o->is_low, o->misfits = o->count = 0; }

// A low order can lengthen steps faster, so it leads for as long as they keep growing. It is also
// stable for ripples that a flow carries with little diffusion, which hold the full order to tiny
// steps. Nothing cheap foretells that, so now and then the other order is tried.
static void choose_order(Steps *s, double next) {
  Order *o = &s->order;
  double last = o->recent[s->count % COMPARED] = s->elapsed - s->previous;
  o->count++;
  if (o->to_beat) {
    if (o->count < TRIAL) return;
    if (recent_sum(o) > o->to_beat) o->count = o->trials_lost = 0;
    else o->trials_lost++, switch_order(o);
    o->prefers_low = o->is_low, o->to_beat = 0;
  } else if (o->count == PATIENCE << o->trials_lost) {
    o->to_beat = CLEAR_GAIN * recent_sum(o);
    switch_order(o);
  } else if (!o->prefers_low) {
    int is_misfit = o->is_low ? next < STALLED * last : is_held_back(s, next);
    o->misfits = is_misfit ? o->misfits + 1 : 0;
    if (o->misfits == (o->is_low ? LOW_MISFITS : FULL_MISFITS)) switch_order(o);
  }
}

static int take_step(Steps *s, double until, double longest) {
  double wanted, remaining = until - s->start - s->elapsed;
  int reason, chooses = s->order.full > LOW_ORDER;
  CHECK(TSGetTimeStep(s->ts, &wanted));
  double step = fmin(wanted, longest);
  if (remaining < EVEN_STEPS * step) {
    double stretched = (is_held_back(s, step) ? EASY_STRETCH : STRETCH) * step;
    step = remaining / fmax(ceil(remaining / stretched), 1);
  } else if (step < SHORTEST_SHARE * s->elapsed || step < SHORTEST) {
    return SHRANK;
  }
  if (step != wanted) CHECK(TSSetTimeStep(s->ts, step));
  if (!s->count) s->order.is_low = 1;
  if (chooses) CHECK(TSBDFSetOrder(s->ts, s->order.is_low ? LOW_ORDER : s->order.full));
  CHECK(TSStep(s->ts));
  CHECK(TSGetConvergedReason(s->ts, &reason));
  if (reason < 0) return REFUSED;
  s->previous = s->elapsed, s->count++;
  CHECK(TSGetTime(s->ts, &s->elapsed));
  int has_arrived = step == remaining && fabs(s->elapsed - s->previous - step) <= 1e-3 * step;
  s->time = has_arrived ? until : fmin(s->start + s->elapsed, until);
  CHECK(TSGetTimeStep(s->ts, &wanted));
  if (chooses) choose_order(s, wanted);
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
