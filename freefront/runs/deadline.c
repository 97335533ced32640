// A deadline for obeying a signal. Python runs its handlers only between calls into C, and one
// factorisation or one wait for another rank can take far longer than a user will wait.

static struct sigaction handlers[NSIG], alarm_handler;
static struct itimerval delay;
static volatile sig_atomic_t is_counting;
static int exit_status;
static const char *last_words;

static void leave(int number) {
  ssize_t written = write(STDERR_FILENO, last_words, strlen(last_words));
  (void)written;
  _exit(exit_status);
}

static void start_counting(int number) {
  if (!is_counting) {
    is_counting = 1;
    struct sigaction action = {.sa_handler = leave};
    sigaction(SIGALRM, &action, &alarm_handler);
    setitimer(ITIMER_REAL, &delay, NULL);
  }
  handlers[number].sa_handler(number);
}

void enforce(int number, double seconds, int status, const char *message) {
  struct sigaction action;
  sigaction(number, NULL, &action);
  if (action.sa_handler == start_counting || action.sa_handler == SIG_DFL ||
      action.sa_handler == SIG_IGN || (action.sa_flags & SA_SIGINFO))
    return;
  handlers[number] = action;
  delay.it_value.tv_sec = (int)seconds;
  delay.it_value.tv_usec = (int)(1e6 * (seconds - (int)seconds));
  exit_status = status;
  last_words = message;
  action.sa_handler = start_counting;
  sigaction(number, &action, NULL);
}

void lift(void) {
  if (is_counting) {
    struct itimerval never = {{0, 0}, {0, 0}};
    setitimer(ITIMER_REAL, &never, NULL);
    sigaction(SIGALRM, &alarm_handler, NULL);
    is_counting = 0;
  }
}
