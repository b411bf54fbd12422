/* Dense linear algebra on the processor's vector instructions.
 *
 * Matrices go by rows. Every row and every vector is padded with zeros to `mpc_padded` elements, so
 * that no loop has a remainder. */
#ifndef MPC_DENSE_H
#define MPC_DENSE_H

#include <math.h>
#include <stddef.h>
#include <string.h>

#if defined(__GNUC__) && !defined(MPC_SCALAR)
typedef double mpc_lanes __attribute__((vector_size(32), aligned(8), may_alias));
#define MPC_LANES 4
#define MPC_SUM(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))
#define MPC_INLINE static inline __attribute__((always_inline))
#else
typedef double mpc_lanes;
#define MPC_LANES 1
#define MPC_SUM(v) (v)
#define MPC_INLINE static inline
#endif
#define MPC_AT(pointer) (*(mpc_lanes *)(pointer))

/* A library that may run on any x86-64 gets two copies of its hot code, and picks one as it loads.
 */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12 && !defined(__clang__) &&          \
    !defined(__AVX2__) && !defined(MPC_SCALAR)
#pragma GCC optimize("fp-contract=fast")
#define MPC_HOT __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define MPC_HOT
#endif

MPC_INLINE int mpc_padded(int count) { return (count + 3) & ~3; }
MPC_INLINE double mpc_max(double a, double b) { return a > b ? a : b; }
MPC_INLINE double mpc_min(double a, double b) { return a < b ? a : b; }
MPC_INLINE double mpc_clip(double value, double low, double high) {
    return mpc_min(mpc_max(value, low), high);
}

MPC_INLINE void mpc_copy(double *to, const double *from, int padded) {
    for (int j = 0; j < padded; j += MPC_LANES) MPC_AT(to + j) = MPC_AT(from + j);
}

MPC_INLINE void mpc_clear(double *y, int padded) {
    const mpc_lanes zero = {0};
    for (int j = 0; j < padded; j += MPC_LANES) MPC_AT(y + j) = zero;
}

/* y += factor x */
MPC_INLINE void mpc_axpy(double *y, double factor, const double *x, int padded) {
    for (int j = 0; j < padded; j += MPC_LANES) MPC_AT(y + j) += factor * MPC_AT(x + j);
}

MPC_INLINE void mpc_scale(double *y, double factor, const double *x, int padded) {
    for (int j = 0; j < padded; j += MPC_LANES) MPC_AT(y + j) = factor * MPC_AT(x + j);
}

MPC_INLINE double mpc_dot(const double *a, const double *b, int padded) {
    mpc_lanes sum = {0};
    for (int j = 0; j < padded; j += MPC_LANES) sum += MPC_AT(a + j) * MPC_AT(b + j);
    return MPC_SUM(sum);
}

/* y += A' x. Only the rows of A and y are padded. */
MPC_INLINE void mpc_add_rows(double *y, const double *a, const double *x, int rows, int stride) {
    int j = 0;
    for (; j + 2 * MPC_LANES <= stride; j += 2 * MPC_LANES) {
        mpc_lanes left = MPC_AT(y + j), right = MPC_AT(y + j + MPC_LANES);
        for (int i = 0; i < rows; i++) {
            left += x[i] * MPC_AT(a + i * stride + j);
            right += x[i] * MPC_AT(a + i * stride + j + MPC_LANES);
        }
        MPC_AT(y + j) = left, MPC_AT(y + j + MPC_LANES) = right;
    }
    if (j < stride) {
        mpc_lanes sum = MPC_AT(y + j);
        for (int i = 0; i < rows; i++) sum += x[i] * MPC_AT(a + i * stride + j);
        MPC_AT(y + j) = sum;
    }
}

/* A left factor, whose element (i, k) is at i * down + k * across. */
typedef struct {
    const double *at;
    int down, across;
} mpc_view;

MPC_INLINE mpc_view mpc_plain(const double *a, int stride) { return (mpc_view){a, stride, 1}; }
MPC_INLINE mpc_view mpc_transposed(const double *a, int stride) { return (mpc_view){a, 1, stride}; }

typedef struct {
    int rows, inner, columns; /* the columns are padded */
    int stride;               /* of the right factor and of the result */
    int upper;                /* whether the part below the diagonal may be left out */
} mpc_shape;

/* C += factor A B */
void mpc_multiply(double *c, double factor, mpc_view a, const double *b, mpc_shape shape);

/* Copy the part above the diagonal to below it. */
void mpc_mirror(double *a, int size, int stride);

/* Overwrite the upper triangle of A with U, where U' U = A, with the diagonal inverted.
 * Returns 0 if A is not positive definite. */
int mpc_cholesky(double *a, int size, int stride);

/* Solve U' Y = B, and U X = Y, in place. B has `width` padded columns. */
void mpc_solve_lower(const double *u, int size, int stride, double *b, int width);
void mpc_solve_upper(const double *u, int size, int stride, double *b, int width);

/* Solve U' U x = b in place. */
void mpc_solve_vector(const double *u, int size, int stride, double *b);

/* LU decomposition with partial pivoting. It skips zeros, so a banded matrix is cheap. */
int mpc_lu(double *a, int *pivots, int size, int stride);
void mpc_lu_solve(const double *lu, const int *pivots, int size, int stride, double *b);

/* Hands out the parts of one zeroed block. With no block it only counts. */
typedef struct {
    char *block;
    size_t used;
} mpc_arena;

MPC_INLINE void *mpc_take(mpc_arena *arena, size_t count, size_t size) {
    void *part = arena->block ? arena->block + arena->used : NULL;
    arena->used += (count * size + 31) & ~(size_t)31;
    return part;
}

MPC_INLINE double *mpc_doubles(mpc_arena *arena, size_t rows, size_t columns) {
    return mpc_take(arena, rows * columns, sizeof(double));
}

#endif
