/* Lorenz 96 as a program with restart files, which knows nothing of twinrun.
 *
 *     cc -O2 -o lorenz96 lorenz96.c
 *     ./lorenz96 INPUT OUTPUT START END FORCING
 *
 * A restart file is a .npy file with one row of doubles, on a little-endian machine.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LONGEST_STEP 0.05
#define MOST_SITES 100000
#define PREAMBLE 10 /* a .npy file's signature, version and length of header */

static char header[PREAMBLE + 65536];
static size_t header_size;
static double state[MOST_SITES];
static size_t sites;

static void fail(const char *subject, const char *cause) {
    fprintf(stderr, "lorenz96: %s %s\n", subject, cause);
    exit(1);
}

static double number(const char *text) {
    char *rest;
    double value = strtod(text, &rest);
    if (rest == text || *rest) fail(text, "is not a number");
    return value;
}

static void read_restart(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file) fail(path, "cannot be opened");
    if (fread(header, 1, PREAMBLE, file) != PREAMBLE || memcmp(header, "\223NUMPY\1", 7))
        fail(path, "is not a .npy file");
    size_t length = (unsigned char)header[8] + 256 * (unsigned char)header[9];
    if (fread(header + PREAMBLE, 1, length, file) != length || !strstr(header + PREAMBLE, "'<f8'"))
        fail(path, "must hold doubles");
    header_size = PREAMBLE + length;
    sites = fread(state, sizeof(double), MOST_SITES, file);
    if (sites < 4 || fgetc(file) != EOF) fail(path, "must hold from 4 to 100,000 numbers");
    fclose(file);
}

static void write_restart(const char *path) {
    FILE *file = fopen(path, "wb");
    if (!file || fwrite(header, 1, header_size, file) != header_size ||
        fwrite(state, sizeof(double), sites, file) != sites || fclose(file))
        fail(path, "cannot be written");
}

static void tendency(const double *x, double forcing, double *slope) {
    for (size_t i = 0; i < sites; i++)
        slope[i] = (x[(i + 1) % sites] - x[(i + sites - 2) % sites]) * x[(i + sites - 1) % sites] - x[i] + forcing;
}

/* One step of the classical Runge-Kutta method. */
static void step(double dt, double forcing) {
    static double k[4][MOST_SITES], trial[MOST_SITES];
    const double reach[] = {dt / 2, dt / 2, dt};
    tendency(state, forcing, k[0]);
    for (int stage = 0; stage < 3; stage++) {
        for (size_t i = 0; i < sites; i++) trial[i] = state[i] + reach[stage] * k[stage][i];
        tendency(trial, forcing, k[stage + 1]);
    }
    for (size_t i = 0; i < sites; i++) state[i] += dt / 6 * (k[0][i] + 2 * k[1][i] + 2 * k[2][i] + k[3][i]);
}

int main(int count, char **arguments) {
    if (count != 6) fail("takes", "INPUT OUTPUT START END FORCING");
    double span = number(arguments[4]) - number(arguments[3]);
    double forcing = number(arguments[5]);
    /* Equal steps that fill the span. Rounding in the times must not add one. */
    long steps = 1 + (long)(span / LONGEST_STEP - 1e-9);
    read_restart(arguments[1]);
    for (long n = 0; n < steps; n++) step(span / steps, forcing);
    write_restart(arguments[2]);
    return 0;
}
