"""What there is to draw of each user, from a result, an estimate or a journal."""

from dataclasses import dataclass

import numpy as np

from ._fri import Fri
from ._gain_map import GainMap
from ._journal import Journal, Table
from ._measured import Survey
from ._ports import Ports
from ._readings import powers
from ._wire import Floats


@dataclass(frozen=True)
class UserMap:
    user: str
    measured: GainMap | None
    model: GainMap | None
    chosen_m: Floats | None


def of_survey(survey: Survey, antenna: int | None) -> list[UserMap]:
    """`antenna` is the one to show. A model is of them all."""
    power, chosen_m = powers(survey.measured), dict(zip(survey.ids, survey.positions_m))
    _check_antenna(antenna, power.shape[-2])
    if survey.bs_positions_m is not None and survey.steps[0].bs_positions_m is not None:
        stood_m = np.array([step.bs_positions_m for step in survey.steps])
        by_antenna = np.moveaxis(power, -2, 0).reshape(power.shape[-2], len(power), -1).mean(axis=-1)
        return [
            UserMap(f"bs{n}", GainMap.of_readings(stood_m[:, n], by_antenna[n]), None, survey.bs_positions_m[n])
            for n in (range(len(by_antenna)) if antenna is None else [antenna])
        ]
    power = power if antenna is None else power[..., [antenna], :]
    means, visited_m = power.sum(axis=-2).reshape(len(power), -1, power.shape[-1]).mean(axis=1), survey.visited_m
    models = survey.gain_maps if antenna is None else {}
    return [
        UserMap(user, GainMap.of_readings(visited_m[:, k], means[:, k]), models.get(user), chosen_m.get(user))
        for k, user in enumerate(survey.surveyed_ids)
        if not np.isnan(visited_m[:, k]).all()
    ]


def of_estimate(fri: Fri) -> list[UserMap]:
    """Nothing has been chosen yet."""

    def measured(ports: Ports | None) -> GainMap | None:
        if ports is None or ports.h is None:
            return None
        power = powers(np.asarray(ports.h, complex))
        subcarriers = 1 if ports.subcarriers_hz is None else np.size(ports.subcarriers_hz)
        return GainMap.of_readings(ports.positions_m, power.reshape(len(power), -1).sum(axis=1) / subcarriers)

    maps = [UserMap(str(user.id), measured(user.ports), user.gain_map, None) for user in fri.users]
    return [own for own in maps if own.measured or own.model]


def of_journal(journal: Journal, survey: int | None, antenna: int | None) -> list[UserMap]:
    rows, results = journal.measurements, journal.results
    surveys = np.unique(rows["survey"][rows["refresh"] == 0]).astype(int).tolist()
    if not surveys or survey not in (None, *surveys):
        raise ValueError(f"the journal has measurements of the surveys {surveys}: give one of them as survey")
    survey = surveys[-1] if survey is None else survey
    is_wanted = (rows["survey"] == survey) & (rows["refresh"] == 0)
    _check_antenna(antenna, int(rows["antenna"][is_wanted].max()) + 1)
    is_wanted &= antenna is None or rows["antenna"] == antenna
    is_result = (results["survey"] == survey) & (results["refresh"] == 0) & results["served"].astype(bool)
    chosen_m = dict(zip(results["user"][is_result], _positions_m(results)[is_result]))
    models, visited_m = journal.gain_maps.get(survey, {}) if antenna is None else {}, _positions_m(rows)

    def of_user(user: str) -> UserMap:
        own = is_wanted & (rows["user"] == user)
        measured = GainMap.of_readings(visited_m[own], powers(rows["gain_db"][own]) * len(set(rows["antenna"][own])))
        return UserMap(user, measured, models.get(user), chosen_m.get(user))

    return [of_user(user) for user in dict.fromkeys(rows["user"][is_wanted])]


def _positions_m(table: Table) -> Floats:
    return np.stack([table["x_m"], table["y_m"], table["z_m"]], axis=1).astype(float)


def _check_antenna(antenna: int | None, antennas: int) -> None:
    if antenna is not None and antenna not in range(antennas):
        raise ValueError(f"antenna is {antenna}: give one from 0 to {antennas - 1}")
