"""Nurse rostering: cover each shift of four weeks, within the rules of each nurse's contract.

    python examples/nurse_rostering.py

Each nurse is a block: a sequence of days with running totals. Only the cover ties them together.
"""

import numpy as np
import pyomo.environ as pyo

SHIFTS = ["early", "late", "night"]
LONGEST_RUN, MOST_WEEKENDS, SHORTAGE_COST = 5, 0.5, 100


def generate(nurses=20, weeks=4, seed=0):
    random, days = np.random.default_rng(seed), 7 * weeks
    shifts = random.choice([3, 4], nurses) * weeks
    wanted = random.multinomial(shifts.sum(), np.tile([0.4, 0.4, 0.2], days) / days)
    return {
        "shifts": shifts.tolist(),
        "nights": (random.integers(0, 3, nurses) * weeks).tolist(),
        "dislike": (random.integers(0, 4, (nurses, days, 3)) ** 2 // 3).tolist(),
        "wanted": wanted.reshape(days, 3).tolist(),
    }


def build(data):
    nurses, days = range(len(data["shifts"])), range(len(data["wanted"]))
    weeks = range(len(days) // 7)
    model = pyo.ConcreteModel()
    model.works = works = pyo.Var(nurses, days, SHIFTS, domain=pyo.Binary)
    model.weekend = pyo.Var(nurses, weeks, domain=pyo.Binary)
    model.short = pyo.Var(days, SHIFTS, domain=pyo.NonNegativeIntegers)

    def on(n, *some_days):
        return sum(works[n, d, s] for d in some_days for s in SHIFTS)

    @model.Constraint(days, SHIFTS)
    def cover(m, d, s):
        return sum(works[:, d, s]) + m.short[d, s] >= data["wanted"][d][SHIFTS.index(s)]

    model.rules = rules = pyo.ConstraintList()
    for n in nurses:
        rules.add((data["shifts"][n] - 1, on(n, *days), data["shifts"][n]))
        rules.add(sum(works[n, :, "night"]) <= data["nights"][n])
        rules.add(sum(model.weekend[n, :]) <= MOST_WEEKENDS * len(weeks))
        for d in days:
            rules.add(on(n, d) <= (model.weekend[n, d // 7] if d % 7 >= 5 else 1))
        for d in days[1:]:  # a night's rest between two shifts
            rules.add(works[n, d - 1, "night"] + works[n, d, "early"] + works[n, d, "late"] <= 1)
            rules.add(works[n, d - 1, "late"] + works[n, d, "early"] <= 1)
        for d in days[1:-1]:  # no single day on, and no single day off
            rules.add((0, on(n, d - 1, d + 1) - on(n, d), 1))
        for d in days[:-LONGEST_RUN]:
            rules.add(on(n, *days[d : d + LONGEST_RUN + 1]) <= LONGEST_RUN)

    model.cost = pyo.Objective(
        expr=SHORTAGE_COST * sum(model.short.values())
        + sum(data["dislike"][n][d][SHIFTS.index(s)] * works[n, d, s] for n, d, s in works)
    )
    return model


def main():
    model = build(generate())
    results = pyo.SolverFactory("bundle").solve(model, timelimit=30, tee=True)

    print(f"{results.solver.termination_condition}: cost {pyo.value(model.cost):.0f}")
    rosters = {}
    for (n, d, s), works in model.works.items():
        rosters.setdefault(n, {}).setdefault(d, ".")
        if works.value > 0.5:
            rosters[n][d] = s[0].upper()
    for n, roster in rosters.items():
        print(f"nurse {n:2}: {''.join(roster.values())}")


if __name__ == "__main__":
    main()
