/* The memory traffic that no epoch can avoid, with none of the mathematics.
 *
 * Usage: floor ENTITY_FILE ENTITIES EVENTS EPOCHS, built with -DDIM=factors.
 * Prints the seconds of each epoch, after one that warms up and is checked.
 */
#define _GNU_SOURCE
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

#define HUGE_PAGE ((size_t)2 << 20)

static void fail(const char *cause) {
    fprintf(stderr, "floor: %s\n", cause);
    exit(1);
}

static float *new_table(size_t size, float value) {
    size_t bytes = (size * sizeof(float) / HUGE_PAGE + 1) * HUGE_PAGE;
    float *table = aligned_alloc(HUGE_PAGE, bytes);
    if (!table) fail("out of memory");
#ifdef MADV_HUGEPAGE
    madvise(table, bytes, MADV_HUGEPAGE);
#endif
    for (size_t i = 0; i < size; i++) table[i] = value;
    return table;
}

__attribute__((noinline)) static void epoch(const int32_t *entity, size_t events, size_t size,
                                            float *restrict u, float *restrict v,
                                            float *restrict gain_u, float *restrict gain_v) {
    for (size_t i = 0; i < events; i++) {
        size_t row = (size_t)entity[i] * DIM;
        for (size_t f = 0; f < DIM; f++) {
            gain_u[row + f] += u[row + f];
            gain_v[row + f] += v[row + f];
        }
    }
    for (size_t i = 0; i < size; i++) {
        u[i] += gain_u[i];
        v[i] += gain_v[i];
        gain_u[i] = gain_v[i] = 0;
    }
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

int main(int count, char **arguments) {
    if (count != 5) fail("usage: floor ENTITY_FILE ENTITIES EVENTS EPOCHS");
    size_t entities = atoll(arguments[2]), events = atoll(arguments[3]), size = entities * DIM;
    int32_t *entity = malloc(events * sizeof *entity);
    FILE *file = fopen(arguments[1], "rb");
    if (!entity || !file || fread(entity, sizeof *entity, events, file) != events) fail("cannot read the events");
    float *u = new_table(size, 1), *v = new_table(size, 1);
    float *gain_u = new_table(size, 0), *gain_v = new_table(size, 0);

    epoch(entity, events, size, u, v, gain_u, gain_v);
    double total = 0;
    for (size_t i = 0; i < size; i++) total += u[i] + v[i];
    if (total != 2.0 * DIM * (entities + events)) fail("an epoch did not add every event's rows");

    for (int left = atoi(arguments[4]); left > 0; left--) {
        double began = now();
        epoch(entity, events, size, u, v, gain_u, gain_v);
        printf("%.9f\n", now() - began);
    }
    return 0;
}
