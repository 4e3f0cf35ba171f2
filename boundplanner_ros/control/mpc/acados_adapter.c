/* The few calls of the generated solver that a tick needs, in a form that is the same for every version of acados.
 *
 * Three of acados's functions have gained arguments over time, and its headers name no version. So _Generic chooses each
 * call by the type that the header declares. A type that is not listed here stops the compiler, and is never called.
 */
#include <stddef.h>

#include "acados_solver_bound_mpc.h"

typedef bound_mpc_solver_capsule Capsule;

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

/* Forgets the iterate and the QP solver's memory. */
void adapter_reset(Capsule *c)
{
    CALL(bound_mpc_acados_reset, Reset, reset, c);
}

/* One real-time iteration on the arrays of layout.Problem. Overwrites states and controls; returns acados's status. */
int adapter_solve(
    Capsule *c, double *parameters, double *states, double *controls, double *state_bounds, double *control_bounds)
{
    enum { STAGES = BOUND_MPC_N, STATE = BOUND_MPC_NX, CONTROL = BOUND_MPC_NU, PARAMETERS = BOUND_MPC_NP };
    for (int stage = 0; stage <= STAGES; stage++) {
        bound_mpc_acados_update_params(c, stage, parameters + stage * PARAMETERS, PARAMETERS);
        SET_GUESS(c, stage, "x", states + stage * STATE);
        SET_BOUND(c, stage, "lbx", state_bounds + stage * STATE);
        SET_BOUND(c, stage, "ubx", state_bounds + (STAGES + 1 + stage) * STATE);
        if (stage < STAGES) {
            SET_GUESS(c, stage, "u", controls + stage * CONTROL);
            SET_BOUND(c, stage, "lbu", control_bounds + stage * CONTROL);
            SET_BOUND(c, stage, "ubu", control_bounds + (STAGES + stage) * CONTROL);
        }
    }
    int status = bound_mpc_acados_solve(c);
    for (int stage = 0; stage <= STAGES; stage++) {
        ocp_nlp_out_get(c->nlp_config, c->nlp_dims, c->nlp_out, stage, "x", states + stage * STATE);
        if (stage < STAGES)
            ocp_nlp_out_get(c->nlp_config, c->nlp_dims, c->nlp_out, stage, "u", controls + stage * CONTROL);
    }
    return status;
}
