/* The per-cell transformation T from DOFs to coefficients; see _elements/base.py.
 * Only the rows that the edges determine are stored. The others pick an interior DOF.
 *
 * A few cells have further factors, which Python has stored. A `frame` acts first, where a cell's
 * DOFs are not the element's own. On a curved cell, `curved` takes the place of T. A straight
 * cell that is integrated with a curved one ends with the `embedding` in the raised degree. */
#pragma once
#include "product.h"
#include "scratch.h"

/* An entry in a column of T. */
typedef struct {
  int place; /* in `values` */
  int coefficient;
} column_entry;

typedef struct {
  const bsq_element *element;
  int row_count;
  int *row_end, *dofs;
  double *values;
  const bsq_sparse *frame, *curved, *embedding;
  const column_entry *columns; /* [place in its column][DOF] */
  const int *column_counts;
} cell_transform;

INLINE int outer_dofs(const bsq_element *e) { return e->dof_count - e->interior_count; }

INLINE size_t most_entries(const bsq_element *e) {
  return (size_t)e->edge_first_row[e->vertex_count] * (12 + e->edge_values + e->edge_slopes);
}

/* The doubles of memory that `build_transform` needs. */
INLINE size_t transform_size(const bsq_element *e) { return 2 * most_entries(e); }

static cell_transform build_transform(const bsq_element *e, const double *x, double *memory) {
  int rows = e->edge_first_row[e->vertex_count];
  int *integers = (int *)(memory + most_entries(e));
  cell_transform T = {e, rows, integers, integers + rows, memory, NULL, NULL, NULL, NULL, NULL};
  int traces = 6 + e->edge_values, slopes = 4 + e->edge_slopes, count = 0;

  for (int edge = 0; edge < e->vertex_count; edge++) {
    const int *v = e->edge_vertices + 6 * edge;
    double tx = x[3 * v[1]] - x[3 * v[0]], ty = x[3 * v[1] + 1] - x[3 * v[0] + 1];
    int backwards = tx < 0 || (tx == 0 && ty < 0);
    double square = tx * tx + ty * ty, scale = (backwards ? -1 : 1) / sqrt(square);
    double nx = -ty * scale, ny = tx * scale, alpha[2], beta[2];
    for (int end = 0; end < 2; end++) {
      const double *tail = x + 3 * v[2 + 2 * end], *head = x + 3 * v[3 + 2 * end];
      double dx = head[0] - tail[0], dy = head[1] - tail[1];
      alpha[end] = dx * nx + dy * ny;
      beta[end] = (dx * tx + dy * ty) / square;
    }
    int first_value = 6 * e->vertex_count + edge * (e->edge_values + e->edge_slopes);
    int first_slope = first_value + e->edge_values;

#define TRACE(i) (w[i] + beta[0] * w[traces + (i)] + beta[1] * w[2 * traces + (i)])
#define SLOPE(i) (alpha[0] * w[3 * traces + (i)] + alpha[1] * w[3 * traces + slopes + (i)])
#define ENTRY(dof, value) (T.dofs[count] = (dof), count += (T.values[count] = (value)) != 0)
    for (int row = e->edge_first_row[edge]; row < e->edge_first_row[edge + 1]; row++) {
      const double *w = e->row_weights + (size_t)row * (3 * traces + 2 * slopes);
      for (int end = 0; end < 2; end++) {
        double t = TRACE(3 * end + 1), tt = TRACE(3 * end + 2);
        double n = SLOPE(2 * end), tn = SLOPE(2 * end + 1);
        int dof = 6 * v[end];
        ENTRY(dof, TRACE(3 * end));
        ENTRY(dof + 1, t * tx + n * nx);
        ENTRY(dof + 2, t * ty + n * ny);
        ENTRY(dof + 3, (tt * tx + tn * nx) * tx);
        ENTRY(dof + 4, 2 * tt * tx * ty + tn * (tx * ny + ty * nx));
        ENTRY(dof + 5, (tt * ty + tn * ny) * ty);
      }
      for (int i = 0; i < e->edge_values; i++)
        ENTRY(first_value + (backwards ? e->edge_values - 1 - i : i), TRACE(6 + i));
      for (int i = 0; i < e->edge_slopes; i++)
        ENTRY(first_slope + (backwards ? e->edge_slopes - 1 - i : i), SLOPE(4 + i));
      T.row_end[row] = count;
    }
#undef TRACE
#undef SLOPE
#undef ENTRY
  }
  return T;
}

/* coefficients = T dofs */
static void expand_straight(const cell_transform *T, const double *dofs, int stride,
                            double *coefficients) {
  const bsq_element *e = T->element;
  for (int row = 0, entry = 0; row < T->row_count; row++) {
    double sum = 0;
    for (; entry < T->row_end[row]; entry++)
      sum += T->values[entry] * dofs[stride * T->dofs[entry]];
    coefficients[e->row_coefficients[row]] = sum;
  }
  for (int i = 0, dof = outer_dofs(e); i < e->interior_count; i++, dof++)
    coefficients[e->interior_coefficients[i]] = dofs[stride * dof];
}

/* dofs += T^T coefficients */
static void restrict_straight(const cell_transform *T, const double *coefficients, double *dofs,
                              int stride) {
  const bsq_element *e = T->element;
  for (int row = 0, entry = 0; row < T->row_count; row++)
    for (double value = coefficients[e->row_coefficients[row]]; entry < T->row_end[row]; entry++)
      dofs[stride * T->dofs[entry]] += T->values[entry] * value;
  for (int i = 0, dof = outer_dofs(e); i < e->interior_count; i++, dof++)
    dofs[stride * dof] += coefficients[e->interior_coefficients[i]];
}

/* The doubles of memory that `list_by_columns` needs. */
INLINE size_t columns_size(const bsq_element *e) {
  return (size_t)outer_dofs(e) * (e->edge_first_row[e->vertex_count] + 1);
}

/* Matrices need T by columns too. These are interleaved, so that few cache lines are touched. */
static void list_by_columns(cell_transform *T, double *memory) {
  int outer = outer_dofs(T->element), *counts = memset(memory, 0, outer * sizeof(int));
  column_entry *columns = (column_entry *)(memory + outer);
  for (int row = 0, entry = 0; row < T->row_count; row++) {
    int coefficient = T->element->row_coefficients[row];
    for (int end = T->row_end[row]; entry < end; entry++) {
      int dof = T->dofs[entry];
      columns[counts[dof]++ * outer + dof] = (column_entry){entry, coefficient};
    }
  }
  T->columns = columns;
  T->column_counts = counts;
}

/* target = a column of T times the matrix, a few vectors wide, kept in registers. */
INLINE void sum_rows(const int vectors, const cell_transform *T, int dof, const double *matrix,
                     int n, double *target) {
  const column_entry *entry = T->columns + dof;
  vec sum[10] = {{0}};
  for (int left = T->column_counts[dof]; left--; entry += outer_dofs(T->element)) {
    const vec *row = (const vec *)(matrix + (size_t)entry->coefficient * n);
    double value = T->values[entry->place];
#pragma GCC unroll 10
    for (int j = 0; j < vectors; j++)
      sum[j] += value * row[j];
  }
#pragma GCC unroll 10
  for (int j = 0; j < vectors; j++)
    AT(target + j * LANES) = sum[j];
}

/* T^T matrix, for rows of padded length n. */
static const double *restrict_straight_rows(const cell_transform *T, const double *matrix, int n) {
  const bsq_element *e = T->element;
  double *result = scratch(HALF_TRANSFORMED, (size_t)e->dof_count * n), *target = result;
  for (int dof = 0; dof < outer_dofs(e); dof++, target += n)
    for (int j = 0, left = n / LANES, width; left; j += width * LANES, left -= width) {
      width = left == 10 || left == 5 ? left : left >= 8 ? 8 : left >= 4 ? 4 : left >= 2 ? 2 : 1;
      switch (width) {
      case 10: sum_rows(10, T, dof, matrix + j, n, target + j); break;
      case 8: sum_rows(8, T, dof, matrix + j, n, target + j); break;
      case 5: sum_rows(5, T, dof, matrix + j, n, target + j); break;
      case 4: sum_rows(4, T, dof, matrix + j, n, target + j); break;
      case 2: sum_rows(2, T, dof, matrix + j, n, target + j); break;
      default: sum_rows(1, T, dof, matrix + j, n, target + j);
      }
    }
  for (int i = 0; i < e->interior_count; i++, target += n)
    memcpy(target, matrix + (size_t)e->interior_coefficients[i] * n, n * sizeof(double));
  return result;
}

/* y = M x */
static double *multiply(const bsq_sparse *M, const double *x, int stride, double *y) {
  for (int row = 0; row < M->rows; row++) {
    double sum = 0;
    for (int entry = M->row_start[row]; entry < M->row_start[row + 1]; entry++)
      sum += M->values[entry] * x[stride * M->indices[entry]];
    y[row] = sum;
  }
  return y;
}

/* x += M^T y */
static double *add_transposed(const bsq_sparse *M, const double *y, double *x, int stride) {
  for (int row = 0; row < M->rows; row++)
    for (int entry = M->row_start[row]; entry < M->row_start[row + 1]; entry++)
      x[stride * M->indices[entry]] += M->values[entry] * y[row];
  return x;
}

/* M^T matrix, for rows of padded length n. */
static const double *transposed_times(const bsq_sparse *M, const double *matrix, int n,
                                      enum scratch_use use) {
  double *result = zeroed_scratch(use, (size_t)M->columns * n);
  for (int row = 0; row < M->rows; row++, matrix += n)
    for (int entry = M->row_start[row]; entry < M->row_start[row + 1]; entry++)
      add_scaled(n, M->values[entry], matrix, result + (size_t)M->indices[entry] * n);
  return result;
}

/* The next three apply all the factors. */
static void expand(const cell_transform *T, const double *dofs, int stride, double *coefficients) {
  if (T->frame) {
    dofs = multiply(T->frame, dofs, stride, scratch(UNFRAMED, T->frame->rows));
    stride = 1;
  }
  if (T->curved) {
    multiply(T->curved, dofs, stride, coefficients);
  } else if (T->embedding) {
    double *straight = scratch(UNRAISED, T->embedding->columns);
    expand_straight(T, dofs, stride, straight);
    multiply(T->embedding, straight, 1, coefficients);
  } else {
    expand_straight(T, dofs, stride, coefficients);
  }
}

static void restrict_vector(const cell_transform *T, const double *coefficients, double *dofs,
                            int stride) {
  double *own = T->frame ? zeroed_scratch(UNFRAMED, T->frame->rows) : dofs;
  int own_stride = T->frame ? 1 : stride;
  if (T->curved) {
    add_transposed(T->curved, coefficients, own, own_stride);
  } else {
    if (T->embedding)
      coefficients = add_transposed(T->embedding, coefficients,
                                    zeroed_scratch(UNRAISED, T->embedding->columns), 1);
    restrict_straight(T, coefficients, own, own_stride);
  }
  if (T->frame)
    add_transposed(T->frame, own, dofs, stride);
}

static const double *restrict_rows(const cell_transform *T, const double *matrix, int n) {
  if (T->curved) {
    matrix = transposed_times(T->curved, matrix, n, HALF_TRANSFORMED);
  } else {
    if (T->embedding)
      matrix = transposed_times(T->embedding, matrix, n, UNRAISED);
    matrix = restrict_straight_rows(T, matrix, n);
  }
  return T->frame ? transposed_times(T->frame, matrix, n, UNFRAMED) : matrix;
}
