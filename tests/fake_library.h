/* What the fake card libraries share. fake_library.py builds them. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { OPTION_NAMES, N_OPTIONS };
double fake_options[N_OPTIONS] = {OPTION_VALUES};
#define OPTION(name) ((int64_t)fake_options[name])
#define APPLIES(name, m) (OPTION(name) >> (m) & 1)

static double now_s(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

static uint64_t scramble(uint64_t x) {
    x *= 0x9E3779B97F4A7C15u;
    return (x ^ x >> 32) * 0xD6E8FEB86659FD93u;
}

/* Photon i falls somewhere in the i-th slot of `step` / 65536 ticks. */
static inline uint64_t tick_of(uint64_t i, uint64_t bits, uint64_t step) {
    return (i * step + ((bits >> 48) * step >> 16)) >> 16;
}
