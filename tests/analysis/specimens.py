"""Models such as users write, with textbook answers."""

from tests.helpers import parse_model


def model(compartments, infected, parameters, flows, initial, define=None):
    """`flows` are "S>I! rate", where the ! marks a new infection."""
    lines = [f"compartments = {compartments.split()}", f"infected = {infected.split()}"]
    for table, entries in (("parameters", parameters), ("initial", initial), ("define", define or {})):
        lines += [f"[{table}]", *(f"{name} = {value!r}" for name, value in entries.items())]
    lines.append("[flows]")
    for number, flow in enumerate(flows):
        ends, rate = flow.split(" ", 1)
        source, target = ends.rstrip("!").split(">")
        keys = [
            f"{key} = {value!r}" for key, value in (("from", source), ("to", target), ("rate", rate)) if value
        ]
        lines.append(f"f{number} = {{ {', '.join(keys + ['new_infection = true'] * ends.endswith('!'))} }}")
    return parse_model("\n".join(lines))


def sis():
    flows = ["S>I! lambda*S*I/(S+I)", "I>S gamma*I"]
    return model("S I", "I", {"lambda": 0.6, "gamma": 0.2}, flows, {"S": 990, "I": 10})


def sirs(beta=0.5, size=1000):
    flows = ["S>I! beta*S*I/(S+I+R)", "I>R gamma*I", "R>S w*R"]
    start = {"S": 0.7 * size, "I": 0.1 * size, "R": 0.2 * size}
    return model("S I R", "I", {"beta": beta, "gamma": 0.25, "w": 0.01}, flows, start)


def vital(incidence="beta*S*I", births="A", **changes):
    """SIR with births and deaths, and a count of the dead."""
    flows = [f">S {births}", f"S>I! {incidence}", "I>R gamma*I", "S>D mu*S", "I>D mu*I", "R>D mu*R"]
    values = {"A": 10, "beta": 0.001, "gamma": 0.19, "mu": 0.01, "a": 0.05} | changes
    return model("S I R D", "I", values, flows, {"S": 990, "I": 10}, {"N": "S+I+R"})


def host_vector():
    flows = ["H>Y! a*b*H*Z/(H+Y)", "Y>H r*Y", ">M g*(M+Z)", "M>Z! a*c*M*Y/(H+Y)", "M> g*M", "Z> g*Z"]
    values = {"a": 0.3, "b": 0.5, "c": 0.4, "r": 0.05, "g": 0.1}
    return model("H Y M Z", "Y Z", values, flows, {"H": 999, "Y": 1, "M": 2000})


def age_groups(contacts):
    """SIRS in groups of 1,000, where one case in group j infects contacts[i, j] a day in group i."""
    groups = range(len(contacts))
    values = {f"c_{i}_{j}": float(contacts[i, j]) for i in groups for j in groups} | {"gamma": 0.2, "w": 0.02}
    flows = []
    for i in groups:
        force = "+".join(f"c_{i}_{j}*I{j}/N{i}" for j in groups)
        flows += [f"S{i}>I{i}! ({force})*S{i}", f"I{i}>R{i} gamma*I{i}", f"R{i}>S{i} w*R{i}"]
    names = " ".join(f"{kind}{i}" for i in groups for kind in "SIR")
    start = {f"{kind}{i}": size for i in groups for kind, size in (("S", 999), ("I", 1))}
    totals = {f"N{i}": f"S{i}+I{i}+R{i}" for i in groups}
    return model(names, " ".join(f"I{i}" for i in groups), values, flows, start, totals)


def two_strains():
    flows = ["S>I! b1*S*I/N", "S>J! b2*S*J/N", "I>S g*I", "J>S g*J"]
    return model(
        "S I J", "I J", {"b1": 0.4, "b2": 0.8, "g": 0.2}, flows, {"S": 98, "I": 1, "J": 1}, {"N": "S+I+J"}
    )


def backward_bifurcation():
    """SIS with treatment that saturates."""
    flows = ["S>I! beta*S*I", "I>S g*I + c*I/(1+k*I)"]
    return model("S I", "I", {"beta": 0.5, "g": 0.1, "c": 0.6, "k": 20}, flows, {"S": 0.99, "I": 0.01})
