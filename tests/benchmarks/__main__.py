"""Compare SolverFactory('mal') with an IPOPT sweep, NSGA-II and sweeps with HiGHS and SCIP, and print Markdown tables.

Times run from the built Pyomo model to the finished front, on one thread. Quality is measured against the pooled
non-dominated points of all the solvers, in units of each objective's range; for both distances, less is better.
"""

import argparse
import os


def main() -> None:
    # The numerical libraries read these once, so they are imported only afterwards.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    from tests.benchmarks import compare, scale
    from tests.benchmarks.cases import CASES

    groups = [*dict.fromkeys(case.group for case in CASES), "scale"]
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"cases, or the groups {', '.join(groups)} (default: all)")
    parser.add_argument("--rounds", type=int, default=3, help="runs behind each median (default: 3)")
    arguments = parser.parse_args()
    names, known = arguments.names or groups, groups + [case.name for case in CASES]
    if unknown := [name for name in names if name not in known]:
        parser.error(f"unknown: {', '.join(unknown)}; choose from {', '.join(known)}")
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")

    reports = []
    if cases := [case for case in CASES if case.name in names or case.group in names]:
        reports.append(compare.report(cases, arguments.rounds))
    if "scale" in names:
        reports.append(scale.report(arguments.rounds))
    for report in reports:
        for line in report:
            print(line, flush=True)
        print()


if __name__ == "__main__":
    main()
