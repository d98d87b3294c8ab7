"""A python-control system as the plant: certify it, then guard an LQR that overshoots.

Needs `pip install control`.
"""

import control
import numpy as np

import certcbf

PERIOD = 0.2
TARGET = np.array([0.9, 0.0])

# A lightly damped mass on a spring, between end stops at -1 and 1.
spring = control.ss(
    [[0, 1], [-0.5, -0.1]],
    [[0], [1]],
    np.eye(2),
    0,
    states=["position", "velocity"],
    inputs="force",
)
plant = spring.sample(PERIOD)
gain, _, _ = control.dlqr(plant, np.diag([100.0, 0.1]), 0.01)


def certify():
    problem = certcbf.make_problem(
        state_lower=[-1, -1.5],
        state_upper=[1, 1.5],
        input_lower=[-1],
        input_upper=[1],
        model=spring,
        period=PERIOD,
    )
    return certcbf.SafeSet(certcbf.learn(problem))


def lqr(x):
    return np.clip(0.5 * TARGET[0] - gain @ (x - TARGET), -1, 1)


def positions(controller):
    """The closed loop as a python-control system, run from rest."""
    loop = control.nlsys(
        lambda t, x, u, params: plant.dynamics(t, x, controller(x)), states=2, inputs=0, dt=PERIOD
    )
    response = control.input_output_response(loop, PERIOD * np.arange(100), 0, [-0.5, 0])
    return response.states[0]


if __name__ == "__main__":
    safe_set = certify()
    print(safe_set.certificate.report.to_text())
    print(f"farthest position, unfiltered: {positions(lqr).max():.4f}")
    print(
        f"farthest position, filtered: {positions(lambda x: safe_set.filter(x, lqr(x))).max():.4f}"
    )
