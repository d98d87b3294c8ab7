"""The safe area by `hj_reachability`: `python benchmarks/peer.py EXAMPLE HORIZON`."""

import sys

import hj_reachability as hj
import jax.numpy as jnp
import numpy as np

# For each example: the acceleration without input, the input's limit, the box and the nodes.
_PLANTS = {
    "double-integrator": (lambda x: 0.0, 1.0, [1.0, 1.0], 101),
    "pendulum": (lambda x: 9.81 * jnp.sin(x[0]) - 0.1 * x[1], 3.0, [1.0, 2.0], 201),
}
# The peer sees the box's walls only if its grid reaches past them.
_MARGIN = 1.1


class SecondOrder(hj.ControlAndDisturbanceAffineDynamics):
    """`x'' = drift(x, x') + u`, where `u` works to keep the value high."""

    def __init__(self, drift, limit):
        self.drift = drift
        inputs = hj.sets.Box(jnp.array([-limit]), jnp.array([limit]))
        super().__init__("max", "min", inputs, hj.sets.Box(jnp.zeros(1), jnp.zeros(1)))

    def open_loop_dynamics(self, state, time):
        return jnp.array([state[1], self.drift(state)])

    def control_jacobian(self, state, time):
        return jnp.array([[0.0], [1.0]])

    def disturbance_jacobian(self, state, time):
        return jnp.zeros((2, 1))


def safe_area(name, horizon):
    """With the peer's default accuracy. The area is that of the bilinear interpolant's set."""
    drift, limit, upper, nodes = _PLANTS[name]
    upper = np.array(upper)
    box = hj.sets.Box(-_MARGIN * upper, _MARGIN * upper)
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (nodes, nodes))
    room = (upper - jnp.abs(grid.states)).min(axis=-1)
    settings = hj.SolverSettings(hamiltonian_postprocessor=hj.solver.backwards_reachable_tube)
    values = hj.step(
        settings, SecondOrder(drift, limit), grid, 0.0, room, -horizon, progress_bar=False
    )
    places = (np.arange(2200) + 0.5) * (nodes - 1) / 2200
    blend = np.maximum(1 - np.abs(places[:, None] - np.arange(nodes)), 0)
    return float((blend @ np.asarray(values) @ blend.T >= 0).mean() * np.prod(2 * _MARGIN * upper))


if __name__ == "__main__":
    print(safe_area(sys.argv[1], float(sys.argv[2])))
