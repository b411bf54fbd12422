/* Calling a generated function. */
#ifndef MPC_CALLS_H
#define MPC_CALLS_H

#include "mpc_dense.h"
#include "mpc_problem.h"

/* A function with its work vectors, and room for the nonzeros of its matrix. */
typedef struct {
    const mpc_function *function;
    const double **arguments;
    double **results;
    long long *integers;
    double *reals, *nonzeros;
} mpc_call;

MPC_INLINE int mpc_nonzeros(const mpc_function *function) {
    return function->code ? function->starts[function->rows] : 0;
}

MPC_INLINE void mpc_call_layout(mpc_call *call, const mpc_function *function, mpc_arena *arena) {
    call->function = function;
    call->arguments = mpc_take(arena, function->work + 4, sizeof(double *));
    call->results = mpc_take(arena, function->work + 2, sizeof(double *));
    call->integers = mpc_take(arena, function->work, sizeof(long long));
    call->reals = mpc_doubles(arena, 1, function->work);
    call->nonzeros = mpc_doubles(arena, 1, mpc_nonzeros(function));
}

/* Returns 0 if the function gave up, as the solver of an algebraic loop may. */
MPC_INLINE int mpc_evaluate(const mpc_call *call, const double *a, const double *b,
                            const double *data, double *values) {
    call->arguments[0] = a, call->arguments[1] = b, call->arguments[2] = data;
    call->arguments[3] = call->function->constants;
    call->results[0] = values, call->results[1] = call->nonzeros;
    return !call->function->code(call->arguments, call->results, call->integers, call->reals, 0);
}

/* Write a row of the last matrix, by the chain rule: its columns from `direct` on stand for the
 * rows of `inner`, and the others for themselves. */
MPC_INLINE void mpc_chain(double *row, const mpc_call *call, int index, int direct,
                          const double *inner, int stride) {
    const int *columns = call->function->columns, end = call->function->starts[index + 1];
    int first = call->function->starts[index], chained = first, j = 0;
    const mpc_lanes zero = {0};
    while (chained < end && columns[chained] < direct) chained++;
    for (; j + 2 * MPC_LANES <= stride; j += 2 * MPC_LANES) {
        mpc_lanes left = zero, right = zero;
        for (int k = chained; k < end; k++) {
            const double *from = inner + (columns[k] - direct) * stride + j;
            left += call->nonzeros[k] * MPC_AT(from);
            right += call->nonzeros[k] * MPC_AT(from + MPC_LANES);
        }
        MPC_AT(row + j) = left, MPC_AT(row + j + MPC_LANES) = right;
    }
    if (j < stride) {
        mpc_lanes sum = zero;
        for (int k = chained; k < end; k++) {
            sum += call->nonzeros[k] * MPC_AT(inner + (columns[k] - direct) * stride + j);
        }
        MPC_AT(row + j) = sum;
    }
    for (; first < chained; first++) row[columns[first]] += call->nonzeros[first];
}

#endif
