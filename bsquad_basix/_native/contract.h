/* Sums over the points of one patch. Tensor-product fields are contracted one direction at a
 * time (sum factorisation), and all others through whole tables. */
#pragma once
#include "product.h"
#include "scratch.h"

/* A field's reference functions on one patch. */
typedef struct {
  const bsq_rule *rule;
  const bsq_table *table;
  const int *index;
  size_t position;  /* among all entities' patches */
  int interval[2];  /* along x and y */
} patch_basis;

static patch_basis basis_on(const bsq_rule *rule, const bsq_field *field, const int *entities,
                            int patch) {
  const bsq_table *table = rule->tables + field->table;
  size_t position = (size_t)entities[field->side] * rule->patch_count + patch;
  return (patch_basis){rule, table, table->index + position * table->width, position,
                       {patch % rule->interval_count, patch / rule->interval_count}};
}

INLINE const double *by_point(const patch_basis *b, int axis, int order) {
  const bsq_table *t = b->table;
  return t->by_point +
         (b->interval[axis] * t->orders + order) * b->rule->line_points * padded(t->line_width);
}

INLINE const double *by_function(const patch_basis *b, int axis, int order) {
  const bsq_table *t = b->table;
  return t->by_function +
         (b->interval[axis] * t->orders + order) * t->line_width * padded(b->rule->line_points);
}

/* A derivative of the functions as [point][padded width], built in `use` if it is not stored. */
static const double *whole_table(const patch_basis *b, int dx, int dy, enum scratch_use use) {
  const bsq_table *t = b->table;
  int m = t->line_width, q = b->rule->line_points, width = padded(t->width);
  size_t size = (size_t)b->rule->point_count * width;
  if (!m) {
    int derivative = (dx + dy) * (dx + dy + 1) / 2 + dy;
    return t->dense + (b->position * (t->orders * (t->orders + 1) / 2) + derivative) * size;
  }
  const double *x = by_point(b, 0, dx), *y = by_point(b, 1, dy);
  double *values = scratch(use, size);
  for (int point = 0; point < q * q; point++)
    for (int j = 0; j < m; j++)
      for (int i = 0; i < m; i++)
        values[point * width + j * m + i] =
            y[point / q * padded(m) + j] * x[point % q * padded(m) + i];
  return values;
}

/* The derivatives of a coefficient at the points, one row of `values` each. */
static void evaluate_field(const patch_basis *b, const bsq_field *field,
                           const double *coefficients, double *values) {
  int width = b->table->width, m = b->table->line_width;
  int points = b->rule->point_count, q = b->rule->line_points;
  double *local = scratch(LOCAL, width);
  for (int i = 0; i < width; i++)
    local[i] = coefficients[b->index[i]];

  for (int slot = 0; slot < field->slot_count; slot++, values += padded(points)) {
    int dx = field->derivatives[2 * slot], dy = field->derivatives[2 * slot + 1];
    if (!m) {
      const double *table = whole_table(b, dx, dy, TEST_VALUES);
      for (int point = 0; point < points; point++, table += padded(width)) {
        double sum = 0;
        for (int i = 0; i < width; i++)
          sum += table[i] * local[i];
        values[point] = sum;
      }
      continue;
    }
    double *half = scratch(STAGE, (m + q) * padded(q)), *full = half + m * padded(q);
    if (slot == 0 || dx != field->derivatives[2 * slot - 2])
      product(m, padded(q), m, (strided){local, m, 1}, by_function(b, 0, dx), half, SET);
    product(q, padded(q), m, (strided){by_point(b, 1, dy), padded(m), 1}, half, full, SET);
    for (int row = 0; row < q; row++)
      memcpy(values + row * q, full + row * padded(q), q * sizeof(double));
  }
}

static void add_vector(const patch_basis *b, const bsq_block *block, const double *factors,
                       double *vector) {
  int width = b->table->width, m = b->table->line_width;
  int points = b->rule->point_count, q = b->rule->line_points;
  int rows = m ? m : 1, columns = m ? m : width, n = padded(columns);
  double *local = zeroed_scratch(LOCAL, rows * n), *half = scratch(STAGE, q * n);

  for (const bsq_term *t = block->terms, *end = t + block->term_count; t < end; t++) {
    const double *factor = factors + t->factor * padded(points);
    if (!m) {
      product(1, n, points, (strided){factor, 0, 1},
              whole_table(b, t->test_x, t->test_y, TEST_VALUES), local, ADD);
      continue;
    }
    int continues = t > block->terms && t[-1].test_y == t->test_y;
    product(q, n, q, (strided){factor, q, 1}, by_point(b, 0, t->test_x), half,
            continues ? ADD : SET);
    if (t + 1 == end || t[1].test_y != t->test_y)
      product(m, n, q, (strided){by_point(b, 1, t->test_y), 1, n}, half, local, ADD);
  }
  for (int j = 0; j < rows; j++)
    for (int i = 0; i < columns; i++)
      vector[b->index[j * columns + i]] += local[j * n + i];
}

/* Sums a block's terms over the points, for `pairs` products of line functions in each direction.
 * The result is [pair along y][padded pair along x], or NULL if no term counts. A table of odd
 * parts is zero for equal derivatives, so those terms are skipped. */
static const double *contract_pairs(const patch_basis *test, const patch_basis *trial,
                                    const bsq_block *block, const double *products, int pairs,
                                    int is_odd, const double *factors, enum scratch_use use) {
  int q = test->rule->line_points, n = padded(pairs), half_mode = SET, mode = SET;
  double *half = scratch(STAGE, q * n), *local = scratch(use, pairs * n);

#define PRODUCTS(axis, a, b)                                                                     \
  (products +                                                                                    \
   (size_t)((test->interval[axis] * test->table->orders + a) * trial->table->orders + b) * q * n)
  for (const bsq_term *t = block->terms, *end = t + block->term_count; t < end; t++) {
    if (!is_odd || (t->test_x != t->trial_x && t->test_y != t->trial_y)) {
      product(q, n, q, (strided){factors + t->factor * padded(q * q), q, 1},
              PRODUCTS(0, t->test_x, t->trial_x), half, half_mode);
      half_mode = ADD;
    }
    /* Terms with the same derivatives along y share the costly second contraction. */
    int is_last = t + 1 == end || t[1].test_y != t->test_y || t[1].trial_y != t->trial_y;
    if (is_last && half_mode == ADD) {
      product(pairs, n, q, (strided){PRODUCTS(1, t->test_y, t->trial_y), 1, n}, half, local, mode);
      half_mode = SET;
      mode = ADD;
    }
  }
#undef PRODUCTS
  return mode == ADD ? local : NULL;
}

static void add_tensor_matrix(const patch_basis *test, const patch_basis *trial,
                              const bsq_block *block, const double *products,
                              const double *factors, double *matrix) {
  int rows = test->table->line_width, columns = trial->table->line_width;
  const double *local =
      contract_pairs(test, trial, block, products, rows * columns, 0, factors, LOCAL);
  size_t n = padded(rows * columns), step = padded(block->trial.size);
  for (int iy = 0; iy < rows; iy++)
    for (int jy = 0; jy < columns; jy++) {
      const double *source = local + (iy * columns + jy) * n;
      double *target = matrix + test->index[iy * rows] * step + trial->index[jy * columns];
      for (int ix = 0; ix < rows; ix++, source += columns, target += step)
        add_short(columns, source, target);
    }
}

/* The same for a block S of which only S + S^T counts, in half the operations. Split the products
 * of line functions i and j into parts that are even and odd under their exchange. Then S + S^T is
 * twice even × even plus odd × odd, and each part is known from its entries with i >= j. */
static void add_folded_matrix(const patch_basis *basis, const bsq_block *block,
                              const double *products, const double *factors, double *matrix) {
  int m = basis->table->line_width, orders = basis->table->orders;
  int evens = m * (m + 1) / 2, odds = evens - m;
  size_t rows = (size_t)basis->rule->interval_count * orders * orders * basis->rule->line_points;
  const double *even = contract_pairs(basis, basis, block, products, evens, 0, factors, LOCAL);
  const double *odd = contract_pairs(basis, basis, block, products + rows * padded(evens), odds, 1,
                                     factors, TEST_VALUES);
  size_t step = padded(block->trial.size);
  for (int iy = 0; iy < m; iy++)
    for (int jy = 0; jy <= iy; jy++, even += padded(evens)) {
      double *target = matrix + basis->index[iy * m] * step + basis->index[jy * m];
      /* What lies above the diagonal along y goes, transposed, to its mirror image. */
      double weight = jy < iy ? 2 : 1;
      int has_odd = odd && jy < iy;
      const double *e = even, *o = odd;
      for (int ix = 0; ix < m; ix++) {
        for (int jx = 0; jx < ix; jx++) {
          double same = weight * *e++, opposite = has_odd ? 2 * *o++ : 0;
          target[ix * step + jx] += same + opposite;
          target[jx * step + ix] += same - opposite;
        }
        target[ix * step + ix] += weight * *e++;
      }
      if (has_odd)
        odd += padded(odds);
    }
}

static void add_dense_matrix(const patch_basis *test, const patch_basis *trial,
                             const bsq_block *block, const double *factors, double *matrix) {
  int points = test->rule->point_count, rows = test->table->width;
  int columns = trial->table->width, n = padded(columns);
  double *local = zeroed_scratch(LOCAL, (size_t)rows * n), *weighted = NULL;

  for (const bsq_term *t = block->terms, *end = t + block->term_count; t < end; t++) {
    if (!weighted)
      weighted = zeroed_scratch(STAGE, (size_t)points * n);
    const double *factor = factors + t->factor * padded(points);
    const double *values = whole_table(trial, t->trial_x, t->trial_y, TRIAL_VALUES);
    for (int point = 0; point < points; point++)
      add_scaled(n, factor[point], values + point * n, weighted + point * n);
    if (t + 1 == end || t[1].test_x != t->test_x || t[1].test_y != t->test_y) {
      values = whole_table(test, t->test_x, t->test_y, TEST_VALUES);
      product(rows, n, points, (strided){values, 1, padded(rows)}, weighted, local, ADD);
      weighted = NULL;
    }
  }
  size_t step = padded(block->trial.size);
  for (int i = 0; i < rows; i++)
    for (int j = 0; j < columns; j++)
      matrix[test->index[i] * step + trial->index[j]] += local[i * n + j];
}
