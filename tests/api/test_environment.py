"""A loop as a Gymnasium environment."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pytest import approx

from orchestrator import InputError, load_study


def policy(observation):
    _, level, setpoint, _ = observation
    return np.array([13 + 2 * (setpoint - level)])


def episode(environment, seed):
    (observation, info), rewards, over = environment.reset(seed=seed), [], False
    while not over:
        observation, reward, terminated, over, _ = environment.step(policy(observation))
        rewards.append(reward)
        assert not terminated
    return info["parameters"], rewards


@pytest.mark.filterwarnings("ignore:.*(infinity|symmetric and normalized)")
def test_it_passes_gymnasiums_checker():
    environment = load_study("two-tanks").environment()
    check_env(environment, skip_render_check=True)
    assert (environment.action_space.low, environment.action_space.high) == ([0], [20])


def test_each_seed_draws_its_own_plant(pi_study):
    study = load_study(pi_study('[uncertain]\n"tanks.k2" = "uniform(2.7, 3.3)"'))
    environment = study.with_values({"simulation.stop_time": 100}).environment()
    first, other, again = (episode(environment, seed) for seed in (1, 2, 1))
    assert first == again != other
    levels = environment.result().frame.iloc[-1]
    assert levels["tanks.F1"] == approx(first[0]["tanks.k2"] * levels["tanks.h1"] ** 0.5, rel=1e-5)


def test_the_reward_is_the_squared_error_or_the_cost(pi_study):
    study = load_study(pi_study())
    environment = study.environment()
    _, rewards = episode(environment, 0)
    assert rewards == approx(-0.5 * (environment.result()["tanks.h2"].to_numpy()[1:] - 11) ** 2)
    environment = study.with_values({"loops.level.cost": "3 * tanks.F1"}).environment()
    _, rewards = episode(environment, 0)
    assert rewards == approx(-1.5 * environment.result()["tanks.F1"].to_numpy()[:-1])
    with pytest.raises(InputError, match="reset"):
        environment.step([1.0])


def test_a_policy_is_compared_like_any_controller(pi_study):
    study = load_study(pi_study())
    environment = study.environment()
    episode(environment, 0)
    compared = study.compare(["pi", environment.controller(policy)])
    assert compared["policy"].frame.equals(environment.result().frame)
