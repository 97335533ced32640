// What Python sees of deadline.c.

// Once this signal has come, end the process after `seconds` unless `lift` is called first. The
// signal's present handler still runs. `message` is written to standard error, and must be kept.
void enforce(int number, double seconds, int status, const char *message);
void lift(void);
