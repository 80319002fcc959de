/* Work arrays that outlive a call, since large elements would overflow the stack. */
#pragma once
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

enum scratch_use {
  TRANSFORMS, EXPANDED, FIELDS, FACTORS, ACCUMULATED, LOCAL, STAGE, TEST_VALUES, TRIAL_VALUES,
  HALF_TRANSFORMED, TRANSPOSED, UNRAISED, UNFRAMED, COLUMNS, SCRATCH_USES
};

/* Room for `count` doubles. What an earlier call for the same use returned is void. */
static double *scratch(enum scratch_use use, size_t count) {
  static _Thread_local struct {
    double *data;
    size_t capacity;
  } buffers[SCRATCH_USES];
  size_t capacity = (count + 16) & ~(size_t)7;
  if (buffers[use].capacity < capacity) {
    free(buffers[use].data);
    buffers[use].data = aligned_alloc(64, capacity * sizeof(double));
    if (!buffers[use].data) {
      fputs("bsquad_basix: out of memory in an assembly kernel\n", stderr);
      abort();
    }
    memset(buffers[use].data, 0, capacity * sizeof(double));
    buffers[use].capacity = capacity;
  }
#ifdef __SANITIZE_ADDRESS__
  /* Room left from a larger call must not hide an overrun. */
  ASAN_POISON_MEMORY_REGION(buffers[use].data, buffers[use].capacity * sizeof(double));
  ASAN_UNPOISON_MEMORY_REGION(buffers[use].data, capacity * sizeof(double));
#endif
  return buffers[use].data;
}

static double *zeroed_scratch(enum scratch_use use, size_t count) {
  return memset(scratch(use, count), 0, count * sizeof(double));
}
