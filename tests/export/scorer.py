"""A scorer that is written from the manual's description of the JSON format alone."""

import itertools
import math


def node_shares(axis, column, value):
    """Return the nodes around a value, each with its share. Dates must come as days."""
    if column["type"] == "levels":
        if value not in column["levels"]:
            return []
        place = column["levels"].index(value)
        if "nodes" in axis:
            return [(axis["nodes"][place], 1)]
        value = None if value is None else place
    knots = axis["knots"]
    if value is None:
        return [(len(knots), 1)] if axis["missing"] else []
    for i, (low, high) in enumerate(itertools.pairwise(knots)):
        if low <= value < high:
            return [(i, (high - value) / (high - low)), (i + 1, (value - low) / (high - low))]
    return [(0 if value < knots[0] else len(knots) - 1, 1)]


def score(model, row):
    columns = model["columns"]
    offset = sum(value for own, value in zip(columns, row, strict=True) if own["role"] == "offset")
    sums = [intercept + offset for intercept in model["intercept"]]
    for term, k in itertools.product(model["terms"], range(len(sums))):
        sides = [node_shares(a, columns[a["column"]], row[a["column"]]) for a in term["axes"]]
        for corner in itertools.product(*sides):
            effect = term["effects"][k]
            for node, _ in corner:
                effect = effect[node]
            sums[k] += effect * math.prod(share for _, share in corner)
    powers = [math.exp(total) for total in sums] if model["link"] != "identity" else []
    powers = [1, *powers] if model["link"] == "logit" else powers
    return [power / sum(powers) for power in powers] if model["classes"] else powers or sums
