/* The matrix product and the factorisations. */
#include "mpc_dense.h"

#if defined(__GNUC__)
#define UNROLLED _Pragma("GCC unroll 4")
#else
#define UNROLLED
#endif

/* A tile of the product, small enough to stay in registers. Its size is known when it is inlined.
 */
MPC_INLINE void tile(double *c, double factor, mpc_view a, const double *b, mpc_shape shape,
                     int rows, int vectors) {
    mpc_lanes sums[4][3];
    const mpc_lanes zero = {0};
    UNROLLED for (int i = 0; i < rows; i++) {
        UNROLLED for (int j = 0; j < vectors; j++) sums[i][j] = zero;
    }
    for (int k = 0; k < shape.inner; k++, a.at += a.across, b += shape.stride) {
        UNROLLED for (int i = 0; i < rows; i++) {
            const double left = a.at[i * a.down];
            UNROLLED for (int j = 0; j < vectors; j++) sums[i][j] +=
                left * MPC_AT(b + j * MPC_LANES);
        }
    }
    UNROLLED for (int i = 0; i < rows; i++) {
        UNROLLED for (int j = 0; j < vectors; j++) {
            MPC_AT(c + i * shape.stride + j * MPC_LANES) += factor * sums[i][j];
        }
    }
}

MPC_INLINE void band(double *c, double factor, mpc_view a, const double *b, mpc_shape shape,
                     int first, int rows) {
    int j = shape.upper ? first & ~3 : 0;
    a.at += first * a.down, c += first * shape.stride;
    for (; j + 3 * MPC_LANES <= shape.columns; j += 3 * MPC_LANES) {
        tile(c + j, factor, a, b + j, shape, rows, 3);
    }
    if (j + 2 * MPC_LANES <= shape.columns) {
        tile(c + j, factor, a, b + j, shape, rows, 2);
    } else if (j < shape.columns) {
        tile(c + j, factor, a, b + j, shape, rows, 1);
    }
}

MPC_HOT void mpc_multiply(double *c, double factor, mpc_view a, const double *b, mpc_shape shape) {
    int i = 0;
    if (!shape.inner) return;
    for (; i + 4 <= shape.rows; i += 4) band(c, factor, a, b, shape, i, 4);
    if (i + 2 <= shape.rows) band(c, factor, a, b, shape, i, 2), i += 2;
    if (i < shape.rows) band(c, factor, a, b, shape, i, 1);
}

void mpc_mirror(double *a, int size, int stride) {
    for (int i = 1; i < size; i++) {
        for (int j = 0; j < i; j++) a[i * stride + j] = a[j * stride + i];
    }
}

MPC_HOT int mpc_cholesky(double *a, int size, int stride) {
    const int padded = mpc_padded(size);
    for (int first = 0; first < size; first += 4) {
        const int rows = size - first < 4 ? size - first : 4, width = padded - first;
        double *corner = a + first * stride + first;
        if (first)
            mpc_multiply(corner, -1, mpc_transposed(a + first, stride), a + first,
                         (mpc_shape){rows, first, width, stride, 0});
        for (int i = 0; i < rows; i++) {
            double *row = corner + i * stride, inverse;
            if (!(row[i] > 0)) return 0;
            inverse = 1 / sqrt(row[i]);
            mpc_scale(row, inverse, row, width);
            for (int k = i + 1; k < rows; k++) mpc_axpy(corner + k * stride, -row[k], row, width);
            row[i] = inverse;
        }
    }
    return 1;
}

MPC_HOT void mpc_solve_lower(const double *u, int size, int stride, double *b, int width) {
    for (int i = 0; i < size; i++) {
        double *row = b + i * width;
        for (int k = 0; k < i; k++) mpc_axpy(row, -u[k * stride + i], b + k * width, width);
        mpc_scale(row, u[i * stride + i], row, width);
    }
}

MPC_HOT void mpc_solve_upper(const double *u, int size, int stride, double *b, int width) {
    for (int i = size - 1; i >= 0; i--) {
        double *row = b + i * width;
        for (int k = i + 1; k < size; k++) mpc_axpy(row, -u[i * stride + k], b + k * width, width);
        mpc_scale(row, u[i * stride + i], row, width);
    }
}

MPC_HOT void mpc_solve_vector(const double *u, int size, int stride, double *b) {
    const int padded = mpc_padded(size);
    for (int i = 0; i < size; i++) {
        const double *row = u + i * stride;
        const int whole = mpc_padded(i + 1);
        b[i] *= row[i];
        for (int k = i + 1; k < whole && k < size; k++) b[k] -= row[k] * b[i];
        mpc_axpy(b + whole, -b[i], row + whole, padded - whole);
    }
    for (int i = size - 1; i >= 0; i--) {
        const double *row = u + i * stride;
        const int whole = mpc_padded(i + 1);
        double rest = b[i] - mpc_dot(row + whole, b + whole, padded - whole);
        for (int k = i + 1; k < whole && k < size; k++) rest -= row[k] * b[k];
        b[i] = rest * row[i];
    }
}

MPC_INLINE void swap_rows(double *a, double *b, int count) {
    for (int j = 0; j < count; j++) {
        const double kept = a[j];
        a[j] = b[j], b[j] = kept;
    }
}

MPC_HOT int mpc_lu(double *a, int *pivots, int size, int stride) {
    for (int i = 0; i < size; i++) {
        double *row = a + i * stride;
        const int whole = mpc_padded(i + 1);
        int best = i;
        for (int k = i + 1; k < size; k++) {
            if (fabs(a[k * stride + i]) > fabs(a[best * stride + i])) best = k;
        }
        if ((pivots[i] = best) != i) swap_rows(row, a + best * stride, size);
        if (!(fabs(row[i]) > 0)) return 0;
        row[i] = 1 / row[i];
        for (int k = i + 1; k < size; k++) {
            double *below = a + k * stride;
            if (below[i] == 0) continue;
            below[i] *= row[i];
            for (int j = i + 1; j < whole; j++) below[j] -= below[i] * row[j];
            mpc_axpy(below + whole, -below[i], row + whole, stride - whole);
        }
    }
    return 1;
}

void mpc_lu_solve(const double *lu, const int *pivots, int size, int stride, double *b) {
    for (int i = 0; i < size; i++) {
        double rest = b[pivots[i]];
        b[pivots[i]] = b[i];
        for (int k = 0; k < i; k++) rest -= lu[i * stride + k] * b[k];
        b[i] = rest;
    }
    for (int i = size - 1; i >= 0; i--) {
        double rest = b[i];
        for (int k = i + 1; k < size; k++) rest -= lu[i * stride + k] * b[k];
        b[i] = rest * lu[i * stride + i];
    }
}
