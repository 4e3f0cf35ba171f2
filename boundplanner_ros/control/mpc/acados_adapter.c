/* The few calls of the generated solver that a tick needs, in a form that is the same for every version of acados.
 *
 * Three of acados's functions have gained arguments over time, and its headers name no version. So _Generic chooses each
 * call by the type that the header declares. A type that is not listed here stops the compiler, and is never called.
 */
#include <math.h>
#include <stdbool.h>
#include <stddef.h>

#include "acados_solver_bound_mpc.h"

typedef bound_mpc_solver_capsule Capsule;
enum { STAGES = BOUND_MPC_N, STATE = BOUND_MPC_NX, CONTROL = BOUND_MPC_NU, PARAMETERS = BOUND_MPC_NP };

typedef void (*OldSetGuess)(ocp_nlp_config *, ocp_nlp_dims *, ocp_nlp_out *, int, const char *, void *);
typedef void (*NewSetGuess)(ocp_nlp_config *, ocp_nlp_dims *, ocp_nlp_out *, ocp_nlp_in *, int, const char *, void *);
typedef int (*OldSetBound)(ocp_nlp_config *, ocp_nlp_dims *, ocp_nlp_in *, int, const char *, void *);
typedef int (*NewSetBound)(ocp_nlp_config *, ocp_nlp_dims *, ocp_nlp_in *, ocp_nlp_out *, int, const char *, void *);
typedef int (*OldReset)(Capsule *, int);
typedef int (*NewReset)(Capsule *, int, int, int, int);

static void old_set_guess(OldSetGuess set, Capsule *c, int stage, const char *field, double *values)
{
    set(c->nlp_config, c->nlp_dims, c->nlp_out, stage, field, values);
}

static void new_set_guess(NewSetGuess set, Capsule *c, int stage, const char *field, double *values)
{
    set(c->nlp_config, c->nlp_dims, c->nlp_out, c->nlp_in, stage, field, values);
}

static void old_set_bound(OldSetBound set, Capsule *c, int stage, const char *field, double *values)
{
    set(c->nlp_config, c->nlp_dims, c->nlp_in, stage, field, values);
}

static void new_set_bound(NewSetBound set, Capsule *c, int stage, const char *field, double *values)
{
    set(c->nlp_config, c->nlp_dims, c->nlp_in, c->nlp_out, stage, field, values);
}

static void old_reset(OldReset reset, Capsule *c)
{
    reset(c, 1);
}

static void new_reset(NewReset reset, Capsule *c)
{
    reset(c, 1, 0, 0, 0); /* The QP solver's memory too, but not the problem's numbers or the options. */
}

#define CALL(function, Type, name, ...) \
    _Generic(&function, Old##Type: old_##name, New##Type: new_##name)(function, __VA_ARGS__)
#define SET_GUESS(...) CALL(ocp_nlp_out_set, SetGuess, set_guess, __VA_ARGS__)
#define SET_BOUND(...) CALL(ocp_nlp_constraints_model_set, SetBound, set_bound, __VA_ARGS__)

/* A new solver whose QPs start with this barrier parameter, or NULL. */
Capsule *adapter_create(double first_barrier)
{
    Capsule *c = bound_mpc_acados_create_capsule();
    if (c == NULL || bound_mpc_acados_create(c) != 0)
        return NULL;
    ocp_nlp_solver_opts_set(c->nlp_config, c->nlp_opts, "qp_mu0", &first_barrier);
    return c;
}

void adapter_free(Capsule *c)
{
    bound_mpc_acados_free(c);
    bound_mpc_acados_free_capsule(c);
}

/* Writes the products into `buffer`, and returns that. */
static double *scaled(const double *values, const double *scales, int count, double *buffer)
{
    for (int index = 0; index < count; index++)
        buffer[index] = values[index] * scales[index];
    return buffer;
}

/* Reads a part of the solution without its scales. Returns whether it is finite. */
static bool read_solution(Capsule *c, int stage, const char *field, const double *scales, int count, double *values)
{
    bool finite = true;
    ocp_nlp_out_get(c->nlp_config, c->nlp_dims, c->nlp_out, stage, field, values);
    for (int index = 0; index < count; index++) {
        values[index] /= scales[index];
        finite &= isfinite(values[index]) != 0;
    }
    return finite;
}

/* One real-time iteration on the arrays of layout.Problem and layout.scales. Overwrites states and controls.
 *
 * Returns whether there is a finite solution. If not, it forgets the iterate and the QP solver's memory.
 */
int adapter_solve(Capsule *c, double last_barrier, double *parameters, double *states, double *controls,
                  double *state_bounds, double *control_bounds, double *state_scales, double *control_scales)
{
    double buffer[STATE];
    ocp_nlp_solver_opts_set(c->nlp_config, c->nlp_opts, "qp_tol_comp", &last_barrier);
    for (int stage = 0; stage <= STAGES; stage++) {
        int upper = STAGES + 1 + stage;
        bound_mpc_acados_update_params(c, stage, parameters + stage * PARAMETERS, PARAMETERS);
        SET_GUESS(c, stage, "x", scaled(states + stage * STATE, state_scales, STATE, buffer));
        SET_BOUND(c, stage, "lbx", scaled(state_bounds + stage * STATE, state_scales, STATE, buffer));
        SET_BOUND(c, stage, "ubx", scaled(state_bounds + upper * STATE, state_scales, STATE, buffer));
    }
    for (int stage = 0; stage < STAGES; stage++) {
        int upper = STAGES + stage;
        SET_GUESS(c, stage, "u", scaled(controls + stage * CONTROL, control_scales, CONTROL, buffer));
        SET_BOUND(c, stage, "lbu", scaled(control_bounds + stage * CONTROL, control_scales, CONTROL, buffer));
        SET_BOUND(c, stage, "ubu", scaled(control_bounds + upper * CONTROL, control_scales, CONTROL, buffer));
    }
    int status = bound_mpc_acados_solve(c);
    /* A QP that ran out of iterations still counts: the verifier decides. */
    bool solved = status == ACADOS_SUCCESS || status == ACADOS_MAXITER;
    for (int stage = 0; stage <= STAGES; stage++)
        solved &= read_solution(c, stage, "x", state_scales, STATE, states + stage * STATE);
    for (int stage = 0; stage < STAGES; stage++)
        solved &= read_solution(c, stage, "u", control_scales, CONTROL, controls + stage * CONTROL);
    if (!solved)
        CALL(bound_mpc_acados_reset, Reset, reset, c);
    return solved;
}
