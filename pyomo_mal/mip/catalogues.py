"""The parameters of the two bundled libraries. Those of a licensed one stand beside its adapter."""

from collections.abc import Iterable

import highspy

from pyomo_mal.mip.parameters import Catalogue, Reserved

_HIGHS = Reserved(
    gaps="mip_rel_gap mip_abs_gap",
    limits="time_limit objective_bound objective_target mip_max_nodes mip_max_leaves mip_max_stall_nodes "
    "mip_max_improving_sols *_iteration_limit mip_root_presolve_only",
    tolerances="*_tolerance small_matrix_value large_matrix_value infinite_*",
    others="solve_relaxation run_crossover allow_unbounded_or_infeasible user_*_scale",
)
_SCIP = Reserved(
    gaps="limits/gap limits/absgap",
    limits="limits/*time limits/nodes limits/totalnodes limits/stallnodes limits/primal limits/dual limits/*sol "
    "limits/solutions limits/restarts",
    tolerances="numerics/*",
    others="misc/catchctrlc propagating/dualfix/freq constraints/setppc/dualpresolving "
    "constraints/logicor/dualpresolving presolving/inttobinary/maxrounds reoptimization/* exact/*",
)


def highs_catalogue(wanted: Iterable[str]) -> Catalogue:
    """Gives the catalogue of HiGHS. That lists only some of its options, so it is also asked for the wanted ones."""
    api = highspy.Highs()
    ok = highspy.HighsStatus.kOk
    api.setOptionValue("output_flag", False)
    answers = {name: api.getOptionValue(name) for name in (*dir(highspy.HighsOptions), *wanted)}
    defaults = {name: value for name, (status, value) in answers.items() if status == ok}

    def try_out(name: str, value: bool | float | str) -> None:
        api.setOptionValue("output_flag", False)
        if api.setOptionValue(name, value) != ok:
            raise ValueError(name)

    return Catalogue("HiGHS", defaults, _HIGHS, try_out)


def scip_catalogue() -> Catalogue:
    from pyomo_mal.mip.scip import quiet_model

    api = quiet_model()
    return Catalogue("SCIP", api.getParams(), _SCIP, api.setParam)
