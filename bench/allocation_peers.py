"""The `optimal` rule's allocation problem, posed to general solvers."""

import numpy as np
from pyscipopt import Model, quicksum
from scipy import optimize, stats

PFA, HALF_RANGE, GAP = 0.1, 0.5, 1e-6
Z = stats.norm.isf(PFA)


def terms(n, snr, r):
    """A sensor's Ψ, V0 and V1, in the factored form that is kindest to a solver."""
    v0, v1 = 1 + r, 1 + 2 * snr + r
    shift = n * snr**2 * (1 + snr + 4 / n + r) / (v0 * v1)
    return shift, 2 * n * snr**2 * (v0 + 4 / n) / v1**2, 2 * n * snr**2 * (v1 + 4 / n) / v0**2


def unpowered_ratio(net):
    return HALF_RANGE**2 / (6 * net.samples * net.noise_var**2)


def scip(net, budget, bits, seconds):
    """β and whether it was proved. Whole bits are a choice among tabulated values."""
    model = Model()
    model.hideOutput()
    model.setParams({"limits/absgap": GAP, "limits/time": seconds})
    price, ratio = net.channel_noise / net.gain**2, unpowered_ratio(net)
    parts, costs, heard = [], [], []
    for i, snr in enumerate(net.snr):
        if bits == "integer":
            levels = [k for k in range(1, 17) if (4**k - 1) * price[i] <= budget]
            picks = {k: model.addVar(vtype="B") for k in levels}
            if picks:
                model.addCons(quicksum(picks.values()) <= 1)
            for k, pick in picks.items():
                parts.append([term * pick for term in terms(net.samples, snr, ratio[i] / 4**k)])
                costs.append((4**k - 1) * price[i] * pick)
                heard.append(pick)
        else:
            power = model.addVar(ub=budget)
            r = model.addVar(lb=ratio[i] / (1 + budget / price[i]), ub=ratio[i])
            model.addCons(r * (1 + power / price[i]) == ratio[i])
            parts.append(terms(net.samples, snr, r))
            costs.append(power)
    if heard:
        model.addCons(quicksum(heard) >= 1)
    shift, var0, var1 = map(quicksum, zip(*parts, strict=True))
    root0, root1, beta = model.addVar(ub=100), model.addVar(ub=100), model.addVar(lb=-20, ub=Z)
    model.addCons(quicksum(costs) <= budget)
    model.addCons(root0 * root0 == var0)
    model.addCons(root1 * root1 == var1)
    model.addCons(beta * root1 >= Z * root0 - shift)
    model.setObjective(beta)
    model.optimize()
    return model.getPrimalbound(), model.getStatus() != "timelimit"


def slsqp(net, budget):
    """A local β, from an even share and with exact gradients."""
    price, ratio = net.channel_noise / net.gain**2, unpowered_ratio(net)

    def objective(power):
        # An imaginary step gives every derivative in one evaluation.
        values = np.array(terms(net.samples, net.snr, ratio / (1 + (power + 1e-30j) / price)))
        (shift, var0, var1), slopes = values.real.sum(axis=1), values.imag * 1e30
        beta = (Z * var0**0.5 - shift) / var1**0.5
        return beta, [-1, Z / (2 * var0**0.5), -beta / (2 * var1**0.5)] @ slopes / var1**0.5

    ones = np.ones(len(net))
    limit = {"type": "ineq", "fun": lambda p: budget - p.sum(), "jac": lambda p: -ones}
    options = {"bounds": optimize.Bounds(0, budget), "constraints": limit, "tol": GAP}
    start = ones * budget / len(net)
    return optimize.minimize(objective, start, jac=True, method="SLSQP", **options).fun
