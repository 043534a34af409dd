"""Heo and others' DQN, A2C and PPO: trained on a home's first 720 hours, and scored on the rest."""

from importlib.util import find_spec
from typing import Any

from sunherd_core.band import automatic_bands
from sunherd_core.errors import InputError
from sunherd_core.physics import Flows
from sunherd_core.timeline import Timeline
from sunherd_studies.backtest.case import TRAINING_HOURS, Case

# Their Table II, but for its learning rate of 1e-5: the library's own rates learn in far fewer steps.
ALGORITHMS: dict[str, dict[str, Any]] = {
    "dqn": {"gamma": 0.99, "batch_size": 128, "buffer_size": 20_000, "target_update_interval": 500},
    "a2c": {"gamma": 0.9, "vf_coef": 0.5},
    "ppo": {"gamma": 0.9, "vf_coef": 0.5},
}
_last_policy: dict[str, tuple[object, Any]] = {}


def require_extra(strategy: str) -> None:
    if not (find_spec("stable_baselines3") and find_spec("gymnasium")):
        raise InputError(f"strategy {strategy} needs the rl extra; install it with: pip install 'sunherd[rl]'")


def learned_control(case: Case, algorithm: str) -> Flows:
    from sunherd_studies.backtest.environment import BatteryEnvironment

    whole = case.history.timeline
    past = case.history.on(Timeline(whole.start, whole.step, TRAINING_HOURS * case.per_hour))
    if not past.present.any():
        return case.follow(automatic_bands(case.timeline.count))
    school = BatteryEnvironment(past, case.limits)
    # The reward knows no prices, so one policy serves all of a home's tariffs.
    lesson = (
        past.load_kw.tobytes(),
        past.pv_kw.tobytes(),
        past.timeline,
        past.calendar,
        case.limits,
        case.learning_steps,
    )
    if _last_policy.get(algorithm, (None,))[0] != lesson:
        _last_policy[algorithm] = lesson, _train(algorithm, school, case.learning_steps)
    policy = _last_policy[algorithm][1]

    world = BatteryEnvironment(case.history.on(case.timeline), case.limits, school.scale_kw)
    bands, (observation, _) = automatic_bands(case.timeline.count), world.reset()
    for step in world.steps:
        action = int(policy.predict(observation, deterministic=True)[0])
        bands[step] = world.bands[action]
        observation, *_ = world.step(action)
    return case.follow(bands)


def _train(algorithm: str, environment: Any, steps: int) -> Any:
    import stable_baselines3
    import torch

    torch.set_num_threads(1)
    learner = getattr(stable_baselines3, algorithm.upper())
    return learner("MlpPolicy", environment, seed=0, device="cpu", **ALGORITHMS[algorithm]).learn(steps)
