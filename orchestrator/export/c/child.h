/* A Python process that runs orchestrator.export.host, and the pipes to it. Calls return 1 on
 * success. */
#ifndef ZOH_CHILD_H
#define ZOH_CHILD_H

#include <stddef.h>

typedef struct {
    int running;
    int id, socket;               /* on Linux and macOS */
    void *process, *into, *out_of; /* on Windows */
} zoh_child;

int zoh_child_start(zoh_child *, const char *python);
int zoh_child_write(zoh_child *, const void *data, size_t size);
int zoh_child_read(zoh_child *, void *data, size_t size);
void zoh_child_end(zoh_child *);

#endif
