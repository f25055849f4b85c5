"""What design claims to be impossible, or proved, beyond the paper's network."""

import numpy as np
import pytest

import control_h2dist as h2d

PATH = h2d.Graph.path(4)
MASS = h2d.Agent.from_weights(([[0, 1], [0, 0]], [0, 1]), 1, 1, states=["position", "speed"])
FIRST = np.array([[True], [False]])


def scalar(a, b=1):
    return h2d.Agent.from_weights((a, b), 1, 1)


@pytest.mark.parametrize(
    "help_",
    [{"structure": h2d.Structure(own=True, sent=True)}, {"coupling": -5}],
    ids=["own gain", "coupling"],
)
def test_a_sample_time_that_rules_out_the_papers_gain_need_not_rule_out_others(help_):
    with pytest.raises(h2d.SynthesisError, match="impossible"):
        h2d.synthesize(h2d.Network(scalar(1), PATH, dt=0.5))
    assert h2d.synthesize(h2d.Network(scalar(1), PATH, dt=0.5, **help_)).certified


def test_the_first_agent_does_not_speak_for_a_fleet():
    net = h2d.Network([scalar(1), *[scalar(-9)] * 3], PATH, leaders=[0], dt=0.5)
    assert h2d.synthesize(net).certified


def test_sensed_differences_share_the_limit_of_sent_ones():
    net = h2d.Network(scalar(1), PATH, dt=0.5, structure=h2d.Structure(sensed=True))
    with pytest.raises(h2d.SynthesisError, match="impossible"):
        h2d.synthesize(net)


def test_a_coupling_can_reach_what_the_input_cannot():
    agent = h2d.Agent.from_weights((np.zeros((2, 2)), [0, 1]), 1, 1, E=np.eye(2))
    assert h2d.synthesize(h2d.Network(agent, PATH, coupling=[[-1, 0], [0, 0]])).certified
    with pytest.raises(ValueError, match="not stabilisable"):
        h2d.synthesize(h2d.Network(agent, PATH, coupling=[[0, 0], [0, -1]]))


def test_the_others_can_follow_one_agent_that_cannot_be_steered():
    stuck = h2d.Agent.from_weights((0, 0), 1, 1, E=1)
    assert h2d.synthesize(h2d.Network([stuck, *[scalar(0)] * 3], PATH)).certified
    for agents, leaders in (
        ([scalar(0), stuck] * 2, None),
        ([scalar(0), stuck, *[scalar(0)] * 2], [0]),
    ):
        with pytest.raises(ValueError, match=r"agent at node 1: \(A, B\) is not stabilisable"):
            h2d.synthesize(h2d.Network(agents, PATH, leaders=leaders))


def test_a_structure_is_told_which_state_it_lacks():
    droop = h2d.Structure(own=["speed"], sent=["speed"])
    with pytest.raises(h2d.SynthesisError, match=r"cannot synchronise.*state 'position'") as caught:
        h2d.synthesize(h2d.Network(MASS, PATH, structure=droop))
    assert caught.value.infeasible
    springs = [[0, 0], [-1, 0]]
    assert h2d.synthesize(h2d.Network(MASS, PATH, structure=droop, coupling=springs)).certified
    with pytest.raises(
        h2d.SynthesisError, match="list 'speed' under own, sensed or sent"
    ) as caught:
        h2d.synthesize(h2d.Network(MASS, PATH, structure=h2d.Structure(sent=["position"])))
    assert not caught.value.infeasible


def test_feedforward_along_a_chain_does_not_stand_in_for_feedback():
    structure = h2d.Structure(own=["speed"], feedforward=["position"])
    chain = h2d.Graph(np.eye(3, k=-1), directed=True)
    with pytest.raises(h2d.SynthesisError, match="No feedback uses the state 'position'"):
        h2d.synthesize(h2d.Network(MASS, chain, leaders=[0], structure=structure))


def test_a_structure_is_told_which_input_it_lacks_for_a_rate():
    agent = h2d.Agent.from_weights((-np.eye(2), np.eye(2)), 1, 1, inputs=["thrust", "rudder"])
    net = h2d.Network(agent, PATH, structure=h2d.Structure(sent=np.tile(FIRST, 2)))
    assert h2d.synthesize(net, min_rate=0.5).rate >= 0.5
    with pytest.raises(h2d.SynthesisError, match=r"input 'rudder'.*min_rate = 2"):
        h2d.synthesize(net, min_rate=2)


BEYOND_THE_PAPER = {
    "structure": h2d.Network(scalar(0), PATH, structure=h2d.Structure(sensed=True)),
    "coupling": h2d.Network(scalar(0), PATH, coupling=-1),
    "differ": h2d.Network([scalar(0), scalar(0, 2)] * 2, PATH),
}


@pytest.mark.parametrize("reason", BEYOND_THE_PAPER)
def test_the_papers_proofs_and_formulas_are_not_used_elsewhere(reason):
    net = BEYOND_THE_PAPER[reason]
    best = h2d.synthesize(net, method="optimal", tolerance=1e-9)
    assert best.cost / (1 + best.optimality_gap) == pytest.approx(best.lower_bound)
    assert any("no proof" in note and reason in note for note in best.notes)
    with pytest.raises(ValueError, match=f"no closed form.*{reason}"):
        h2d.symbolic.cost(0, 1, 1, 0, 1, -1, net)
    with pytest.raises(ValueError, match="only for the paper's network"):
        h2d.c_intervals(net)
