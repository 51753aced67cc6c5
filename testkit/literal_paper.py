"""The paper, word for word and slowly: sets, an explicit graph, and probabilities as exact fractions.

It shares no code with the schedulers. Where the paper is silent it follows docs/algorithms.md.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from itertools import combinations
from math import comb, prod

import networkx as nx


@dataclass(frozen=True)
class State:
    wants: tuple[frozenset[int], ...]
    loss: tuple[Fraction, ...]
    """Floats work too, more quickly, but then rounding breaks the ties."""
    layer_ends: tuple[int, ...]
    slots_left: int

    def wants_within(self, end):
        """The receivers with non-empty Wants sets in a window."""
        wants = {i: {j for j in wanted if j < end} for i, wanted in enumerate(self.wants)}
        return {i: wanted for i, wanted in wants.items() if wanted}


@lru_cache(maxsize=65536, typed=True)
def completion(wanted, slots, loss):
    """P[T_W <= Q], as a sum over the negative binomial distribution."""
    return sum(comb(wanted + z - 1, z) * loss**z * (1 - loss) ** wanted for z in range(slots - wanted + 1))


def idnc_graph(wants):
    graph = nx.Graph()
    graph.add_nodes_from((i, j) for i, wanted in wants.items() for j in wanted)
    graph.add_edges_from(
        ((i, j), (m, n))
        for (i, j), (m, n) in combinations(graph, 2)
        if j == n or (j not in wants[m] and n not in wants[i])
    )
    return graph


def feasible_windows(state):
    smallest, *larger = (end for end in state.layer_ends if state.wants_within(end))
    fits = [end for end in larger if max(map(len, state.wants_within(end).values())) <= state.slots_left]
    return [smallest, *fits]


def completion_bound(state, wants, targeted):
    """The chance that all of `wants` complete, if this slot serves `targeted`."""
    return prod(
        completion(len(wanted), state.slots_left - (i not in targeted), state.loss[i])
        for i, wanted in wants.items()
    )


def greedy_clique(graph, vertices, score):
    """A loop of Algorithm 2. `max` keeps the first of equals: the lowest receiver, then packet."""
    clique = []
    while vertices:
        served = {i for i, _ in clique}
        reach = {
            vertex: frozenset({vertex[0], *served, *(m for m, _ in vertices.intersection(graph[vertex]))})
            for vertex in sorted(vertices)
        }
        clique.append(max(reach, key=lambda vertex: score(reach[vertex])))
        vertices = vertices.intersection(graph[clique[-1]])
    return clique


def remembering_greedy_clique(graph, vertices, score):
    """The same, but vertices that keep the same receivers in reach share one computation."""
    return greedy_clique(graph, vertices, cache(score))


def exact_clique(graph, vertices, score):
    cliques = sorted(map(sorted, nx.find_cliques(graph.subgraph(vertices))))
    return max(cliques, key=lambda clique: score({i for i, _ in clique}), default=[])


def select(state, end, search):
    """The two-stage maximal clique over a window."""
    wants = state.wants_within(end)
    graph = idnc_graph(wants)
    non_critical = {i: wanted for i, wanted in wants.items() if len(wanted) < state.slots_left}
    critical = {vertex for vertex in graph if len(wants[vertex[0]]) == state.slots_left}

    def not_newly_affected(targeted):
        return sum(1 - state.loss[i] for i in targeted)

    clique = search(graph, critical, not_newly_affected)
    adjacent = {v for v in graph if v[0] in non_critical and all(graph.has_edge(v, u) for u in clique)}
    clique += search(graph, adjacent, lambda targeted: completion_bound(state, non_critical, targeted))
    return clique or greedy_clique(graph, set(graph), not_newly_affected)


def now_idnc(state, search=greedy_clique):
    return select(state, feasible_windows(state)[0], search)


def ew_idnc(state, threshold, search=greedy_clique):
    """Algorithm 1."""
    previous = None
    for end in feasible_windows(state):
        clique = select(state, end, search)
        if completion_bound(state, state.wants_within(end), {i for i, _ in clique}) < threshold:
            return previous or clique
        previous = clique
    return previous
