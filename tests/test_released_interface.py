"""A program written against a release must keep working.

The released interface is written out below. Anything may be added, as long as it is optional and
moves nothing that is here.
"""

import inspect
from operator import attrgetter

import control as ct
import pytest
import sympy as sp

import control_h2dist as h2d

NAMES = """
    Agent Analysis Certificate ClosedLoop Design Graph Network SyncResponse SynthesisError
    analyze bound_plot c_intervals certify cost mode_plot sync_response synthesize
"""
SYMBOLIC_NAMES = """
    CouplingCheck Derivation Step best_c c_intervals check_c cost derivation spectrum
    sync_conditions
"""

POSITIVE = sp.Interval.open(0, sp.oo)

# Each lambda stands for a signature. The constructor of Analysis is left out: it takes only the
# package's private objects, so no program could call it.
SIGNATURES = {
    "Agent": lambda A, B, C, D, E, *, Cy=None, Dy=None, dt=0, name=None: ...,
    "Agent.from_plant": lambda P, *, nmeas=0, ncon: ...,
    "Agent.from_weights": (
        lambda sys, Q, R, E=None, *, N=None, Cy=None, sensor_noise=None, dt=None: ...
    ),
    "Certificate.verify": lambda self, exact=False: ...,
    "ClosedLoop": lambda network, K, G=None: ...,
    "ClosedLoop.disagreement": lambda self: ...,
    "Graph": lambda data, *, directed=False, weight="weight": ...,
    "Graph.complete": lambda N: ...,
    "Graph.cycle": lambda N: ...,
    "Graph.from_edges": lambda edges, *, directed=False, weight="weight": ...,
    "Graph.grid": lambda rows, cols: ...,
    "Graph.path": lambda N: ...,
    "Graph.star": lambda N: ...,
    "Network": (
        lambda agent, graph, *, leaders=None, dt=None, delay=0, loss=0, measure="edges",
        name=None: ...
    ),
    "Network.closed_loop": lambda self, K, G=None: ...,
    "SyncResponse.plot": (
        lambda self, *, relative=False, absolute=False, states=None, inputs=False, ax=None,
        title=None: ...
    ),
    "SyncResponse.plot_paths": lambda self, i=0, j=1, *, relative=False, ax=None, title=None: ...,
    "SynthesisError": lambda message, best=None, infeasible=False: ...,
    "analyze": lambda net, K=None, G=None: ...,
    "bound_plot": lambda net, gamma=None, *, ax=None, title=None: ...,
    "c_intervals": lambda graph: ...,
    "certify": lambda sys, gamma, K=None, G=None, *, P=None: ...,
    "cost": lambda sys, K=None, G=None: ...,
    "mode_plot": lambda net, K=None, G=None, *, ax=None, title=None: ...,
    "sync_response": (
        lambda loop, timepts, initial_state=0, *, disturbance=None, seed=0, offsets=None,
        leader_state=None, leader_input=None: ...
    ),
    "synthesize": (
        lambda net, gamma=None, *, method="auto", c=None, epsilon=None, spectral_bounds=None,
        min_rate=0, tolerance=0.01: ...
    ),
    "symbolic.CouplingCheck": (
        lambda interval, conditions, worst_eigenvalue, coefficient, reason: ...
    ),
    "symbolic.Step": lambda statement, claim, c_range=POSITIVE: ...,
    "symbolic.Step.verify": lambda self: ...,
    "symbolic.best_c": lambda lambda_2, lambda_N, *, measure="edges": ...,
    "symbolic.c_intervals": lambda lambda_2, lambda_N, *, measure="edges": ...,
    "symbolic.check_c": lambda c, lambda_2, lambda_N, *, measure="edges": ...,
    "symbolic.cost": lambda A, B, C, D, E, K, graph, *, dt=None, measure=None: ...,
    "symbolic.derivation": lambda: ...,
    "symbolic.spectrum": lambda graph: ...,
    "symbolic.sync_conditions": lambda A, B, K, lam, *, dt=0: ...,
}  # fmt: skip

# The public fields of results whose constructors also need a private object. Only the package can
# make them, so they may gain fields anywhere.
RESULT_FIELDS = {
    "Certificate": (
        lambda K, P, eigenvalues, bound, G=None, X=None, delta=0.0, alpha=None, min_rate=0.0: ...
    ),
    "Design": (
        lambda method, closed_loop, certificate, c=None, c_interval=None, converged=True,
        notes=(): ...
    ),
    "SyncResponse": (
        lambda time, states, inputs, disagreement, observer_states, leader, leader_input,
        offsets: ...
    ),
}  # fmt: skip

ATTRIBUTES = {
    "Agent": "A B C D Bd Bu Cy Cz Dyd Dzu",
    "Analysis": """
        cost cost_error delay_margin eigenvalues lower_bound max_dt mode_costs rate sync_region
        synchronizes
    """,
    "Certificate": "G K P X alpha bound covers_range delta eigenvalues min_rate",
    "ClosedLoop": "A B C D G K network",
    "Design": """
        G K P analysis bound c c_interval certificate certified closed_loop controller converged
        cost cost_error local_controller lower_bound method notes optimality_gap rate
    """,
    "Graph": """
        adjacency directed edges eigenvalues incidence laplacian nodes spectral_bounds weights
    """,
    "Network": "A B C D agent delay graph leaders loss measure",
    "SyncResponse": """
        disagreement inputs leader leader_input observer_states offsets states time trajectories
    """,
    "SynthesisError": "best infeasible",
    "symbolic.CouplingCheck": "coefficient conditions interval reason worst_eigenvalue",
    "symbolic.Step": "c_range claim statement",
}

BASES = {
    "Agent": ct.StateSpace,
    "ClosedLoop": ct.StateSpace,
    "Network": ct.StateSpace,
    "SynthesisError": ValueError,
    "symbolic.Derivation": tuple,
}


def find(name):
    return attrgetter(name)(h2d)


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [parameter for parameter in listed if not parameter.name.startswith("_")]


def breaks(released, current):
    """The parameters through which a call that was valid could now fail or mean something else."""
    old, new = ({p.name: p for p in parameters(function)} for function in (released, current))
    positional = [name for name, p in new.items() if p.kind is p.POSITIONAL_OR_KEYWORD]

    def is_kept(place, was):
        if (now := new.get(was.name)) is None:
            return False
        has_its_place = was.kind is was.KEYWORD_ONLY or positional[place : place + 1] == [was.name]
        return has_its_place and (was.default is was.empty or now.default == was.default)

    lost = [was.name for place, was in enumerate(old.values()) if not is_kept(place, was)]
    return lost + [name for name, p in new.items() if name not in old and p.default is p.empty]


@pytest.mark.parametrize(
    ("current", "expected"),
    [
        (lambda a, b=1, *, c=2: ..., []),
        (lambda a=0, b=1, d=3, *, e=4, c=2: ..., []),
        (lambda a, b=1, c=2: ..., []),
        (lambda a, *, c=2: ..., ["b"]),
        (lambda x, b=1, *, c=2: ..., ["a", "x"]),
        (lambda b=1, a=0, *, c=2: ..., ["a", "b"]),
        (lambda a, d=3, b=1, *, c=2: ..., ["b"]),
        (lambda a, *, b=1, c=2: ..., ["b"]),
        (lambda a, /, b=1, *, c=2: ..., ["a", "b"]),
        (lambda a, b=1, *, c=3: ..., ["c"]),
        (lambda a, b, *, c=2: ..., ["b"]),
        (lambda a, b=1, *, c=2, d: ..., ["d"]),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(current, expected):
    assert breaks(lambda a, b=1, *, c=2: ..., current) == expected


@pytest.mark.parametrize(("module", "names"), [(h2d, NAMES), (h2d.symbolic, SYMBOLIC_NAMES)])
def test_public_names(module, names):
    assert set(names.split()) <= {name for name in module.__all__ if hasattr(module, name)}


@pytest.mark.parametrize(("name", "released"), SIGNATURES.items())
def test_signatures_and_defaults(name, released):
    assert breaks(released, find(name)) == []


@pytest.mark.parametrize(("name", "released"), RESULT_FIELDS.items())
def test_fields_of_results_keep_their_order_and_defaults(name, released):
    fields = inspect.signature(released).parameters
    kept = [field for field in parameters(find(name)) if field.name in fields]
    assert [field.name for field in kept] == list(fields)
    assert all(fields[field.name].default in (field.empty, field.default) for field in kept)


@pytest.mark.parametrize(("name", "base"), BASES.items())
def test_base_classes(name, base):
    assert issubclass(find(name), base)


@pytest.fixture(scope="module")
def instances():
    agent = h2d.Agent.from_weights((0, 1), Q=1, R=1)
    net = h2d.Network(agent, h2d.Graph.path(3))
    design = h2d.synthesize(net)
    return [
        agent,
        net,
        net.graph,
        design,
        design.certificate,
        design.closed_loop,
        h2d.analyze(net, design.K),
        h2d.sync_response(design.closed_loop, 1),
        h2d.SynthesisError("message"),
        h2d.symbolic.check_c(1, 1, 3),
        h2d.symbolic.derivation()[0],
    ]


@pytest.mark.parametrize(("name", "attributes"), ATTRIBUTES.items())
def test_attributes(instances, name, attributes):
    (instance,) = (found for found in instances if isinstance(found, find(name)))
    values = {attribute: getattr(instance, attribute) for attribute in attributes.split()}
    assert not [attribute for attribute, value in values.items() if inspect.ismethod(value)]
