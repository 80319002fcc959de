/* Products of small matrices, a tile of registers at a time. */
#pragma once
#include "scratch.h"
#include "simd.h"

/* A matrix whose entry (i, k) is data[i * row_step + k * column_step]. */
typedef struct {
  const double *data;
  int row_step, column_step;
} strided;

enum { SET, ADD };

/* Six rows of this many vectors, with their operands, fill the registers. */
#define TILE_VECTORS (LANES == 8 ? 3 : 2)

INLINE void tile(const int rows, const int vectors, int depth, strided a, const double *b,
                 double *c, int n, int mode) {
  vec sum[6][3];
#pragma GCC unroll 6
  for (int i = 0; i < rows; i++)
#pragma GCC unroll 3
    for (int j = 0; j < vectors; j++)
      sum[i][j] = mode == ADD ? AT(c + i * n + j * LANES) : broadcast(0);
  for (int k = 0; k < depth; k++, a.data += a.column_step, b += n)
#pragma GCC unroll 6
    for (int i = 0; i < rows; i++)
#pragma GCC unroll 3
      for (int j = 0; j < vectors; j++)
        sum[i][j] += a.data[i * a.row_step] * AT(b + j * LANES);
#pragma GCC unroll 6
  for (int i = 0; i < rows; i++)
#pragma GCC unroll 3
    for (int j = 0; j < vectors; j++)
      AT(c + i * n + j * LANES) = sum[i][j];
}

INLINE void column_of_tiles(const int vectors, int m, int depth, strided a, const double *b,
                            double *c, int n, int mode) {
  while (m > 0) {
    int rows = m >= 6 ? 6 : m == 5 ? 5 : m == 4 ? 4 : m == 3 ? 3 : 1;
    switch (rows) {
    case 6: tile(6, vectors, depth, a, b, c, n, mode); break;
    case 5: tile(5, vectors, depth, a, b, c, n, mode); break;
    case 4: tile(4, vectors, depth, a, b, c, n, mode); break;
    case 3: tile(3, vectors, depth, a, b, c, n, mode); break;
    default: tile(1, vectors, depth, a, b, c, n, mode);
    }
    m -= rows;
    a.data += rows * a.row_step;
    c += rows * n;
  }
}

/* c[m][n] = or += a[m][depth] b[depth][n], where n is padded. */
static __attribute__((noinline)) void product(int m, int n, int depth, strided a, const double *b,
                                              double *c, int mode) {
  for (int j = 0; j < n;) {
    int left = (n - j) / LANES;
    int vectors = left >= TILE_VECTORS && left != 4 ? TILE_VECTORS : left >= 2 ? 2 : 1;
    if (TILE_VECTORS == 3 && vectors == 3)
      column_of_tiles(3, m, depth, a, b + j, c + j, n, mode);
    else if (vectors == 2)
      column_of_tiles(2, m, depth, a, b + j, c + j, n, mode);
    else
      column_of_tiles(1, m, depth, a, b + j, c + j, n, mode);
    j += vectors * LANES;
  }
}

/* y += factor x, where n is padded. */
INLINE void add_scaled(int n, double factor, const double *x, double *y) {
  for (int j = 0; j < n; j += LANES)
    AT(y + j) += factor * AT(x + j);
}

/* y += x, for a few entries. */
INLINE void add_short(int n, const double *x, double *y) {
  for (int j = 0; j + 1 < n; j += 2)
    *(pair *)(y + j) += *(const pair *)(x + j);
  if (n % 2)
    y[n - 1] += x[n - 1];
}

/* The transpose, with padded rows like the matrix itself. */
static const double *transpose(enum scratch_use use, const double *matrix, int rows, int columns) {
  size_t from = padded(columns), to = padded(rows);
  double *result = scratch(use, from * to);
  for (int i = 0; i < rows; i += 2) {
    const double *upper = matrix + i * from, *lower = i + 1 < rows ? upper + from : upper;
    for (int j = 0; j < columns; j += 2) {
      pair a = *(const pair *)(upper + j), b = *(const pair *)(lower + j);
      *(pair *)(result + j * to + i) = (pair){a[0], b[0]};
      *(pair *)(result + (j + 1) * to + i) = (pair){a[1], b[1]};
    }
  }
  return result;
}
