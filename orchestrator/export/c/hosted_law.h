/* A law that runs in a Python process. It follows `plug_in`, `exporter` and `needs`.
 * orchestrator/export/host.py is the other end, and describes the messages. */
#include <stdlib.h>

#include "child.h"
#include "controller.h"

enum { SOLVED, NOT_SOLVED, FAILED, NO_ANSWER, LONGEST_TEXT = 1800 };

size_t zoh_law_memory_size(void) { return 0; }
size_t zoh_law_work_size(void) { return sizeof(zoh_child); }

/* Log the answer's text, and return its verdict. */
static int answer(zoh_instance *instance, zoh_child *child) {
    double head[2];
    char text[LONGEST_TEXT + 1];
    if (!zoh_child_read(child, head, sizeof head) || !(head[0] >= SOLVED && head[0] <= FAILED) ||
        !(head[1] >= 0 && head[1] <= LONGEST_TEXT) || !zoh_child_read(child, text, (size_t)head[1])) {
        return NO_ANSWER;
    }
    text[(size_t)head[1]] = '\0';
    if (head[0] == FAILED) {
        zoh_fail(instance, "%s", text);
    } else if (text[0]) {
        zoh_report(instance, ZOH_WARNING, "%s", text);
    }
    return (int)head[0];
}

int zoh_law_start(zoh_instance *instance, double *memory, void *child) {
    const char *chosen = getenv("ZOH_PYTHON");
    const char *usual[] = {exporter, "python3", "python", NULL}, *only[] = {chosen, NULL};
    const char **python = chosen && chosen[0] ? only : usual;
    const double size = sizeof plug_in;
    (void)memory;
    for (; *python; python++) {
        if (zoh_child_start(child, *python) && zoh_child_write(child, &size, sizeof size) &&
            zoh_child_write(child, plug_in, sizeof plug_in)) {
            const int verdict = answer(instance, child);
            if (verdict != NO_ANSWER) return verdict == FAILED;
        }
        zoh_child_end(child);
    }
    return zoh_fail(instance, "no Python with zoh could be started. %s", needs);
}

int zoh_law_step(zoh_instance *instance, double *memory, void *child, const zoh_sample *sample,
                 double *move, double *status) {
    const size_t measured = zoh_loop.n_measured * sizeof(double);
    const size_t moved = zoh_loop.n_moves * sizeof(double);
    int verdict = NO_ANSWER;
    (void)memory;
    if (zoh_child_write(child, &sample->time, sizeof(double)) &&
        zoh_child_write(child, sample->y, measured) &&
        zoh_child_write(child, sample->setpoint, measured) &&
        zoh_child_write(child, sample->u, moved)) {
        verdict = answer(instance, child);
    }
    if (verdict == FAILED) return 1;
    if (verdict == NO_ANSWER || !zoh_child_read(child, move, moved)) {
        return zoh_fail(instance, "the controller's Python process has ended.");
    }
    *status = verdict;
    return 0;
}

static void release(zoh_instance *instance) { zoh_child_end(zoh_controller_law_work(instance)); }

const zoh_body_t zoh_body = {ZOH_CONTROLLER_BODY, .release = release};
