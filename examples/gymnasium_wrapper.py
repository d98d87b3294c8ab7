"""A Gymnasium-style environment wrapped in the safety filter, so that an agent explores safely.

Only the `reset` and `step` protocol is used, so Gymnasium itself is not needed.
"""

import numpy as np

import certcbf

GUST = 0.002


class Pendulum:
    """An upright pendulum in gusts. An episode ends when it leaves |angle| <= 1, |rate| <= 2."""

    def reset(self, *, seed=None, options=None):
        self.random = np.random.default_rng(seed)
        self.state = self.random.uniform(-0.05, 0.05, 2)
        return self.state.astype(np.float32), {}

    def step(self, action):
        angle, rate = self.state
        torque = np.clip(action[0], -5, 5)
        rate_next = rate + 0.1 * (9.81 * np.sin(angle) + torque) + self.random.uniform(-GUST, GUST)
        self.state = np.array([angle + 0.1 * rate, rate_next])
        fallen = bool((abs(self.state) > [1, 2]).any())
        return self.state.astype(np.float32), -float(angle**2), fallen, False, {}


class Filtered:
    """Passes each action through the filter. The observation must be the plant's state."""

    def __init__(self, env, safe_set):
        self.env, self.safe_set = env, safe_set

    def __getattr__(self, name):
        return getattr(self.__dict__.get("env"), name)

    def reset(self, *, seed=None, options=None):
        self.observation, info = self.env.reset(seed=seed, options=options)
        return self.observation, info

    def step(self, action):
        applied = self.safe_set.filter(self.observation, action)
        self.observation, reward, terminated, truncated, info = self.env.step(applied)
        info = info | {"applied": applied, "filtered": not np.array_equal(applied, action)}
        return self.observation, reward, terminated, truncated, info


def certify():
    problem = certcbf.make_problem(
        state_names=["angle", "rate"],
        state_lower=[-1, -2],
        state_upper=[1, 2],
        input_names=["torque"],
        input_lower=[-5],
        input_upper=[5],
        model=["angle + 0.1*rate", "rate + 0.1*(9.81*sin(angle) + torque)"],
        # Observations are rounded to float32, which to the filter is one more disturbance.
        disturbance=[1e-6, GUST + 1e-6],
        # That rounding must not hide a fall, either.
        keep=["-0.999 <= angle <= 0.999", "-1.999 <= rate <= 1.999"],
        cells=40,
    )
    return certcbf.SafeSet(certcbf.learn(problem))


def falls(env, steps=2000):
    """How often an agent that acts at random ends an episode."""
    agent, count = np.random.default_rng(0), 0
    env.reset(seed=0)
    for _ in range(steps):
        _, _, terminated, _, _ = env.step(agent.uniform(-5, 5, 1))
        if terminated:
            count += 1
            env.reset(seed=count)
    return count


if __name__ == "__main__":
    safe_set = certify()
    print(safe_set.certificate.report.to_text())
    print(f"falls, unfiltered: {falls(Pendulum())}")
    print(f"falls, filtered: {falls(Filtered(Pendulum(), safe_set))}")
