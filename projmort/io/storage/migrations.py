"""From each earlier format's manifest to the next. The values are written out, for the package's own may change."""

from collections.abc import Iterator
from typing import Any

from projmort.io.storage.codec import Decoder

_SETTINGS_OF_VERSION_1 = {
    "priors": {
        "type": "Priors",
        "level": [0.022, 0.008, 0.5],
        "shape": [0.011, 0.005, 0.5],
        "deviation": [0.003, 0.0035, 1.0],
        "rho": [-0.4, 0.3],
        "persistence": 0.95,
    },
    "reference_years": 50,
    "starting_years": 5,
}


def _records(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict):
        yield value
        for each in value.values():
            yield from _records(each)


def _first_trend(fit: dict[str, Any]) -> list[str]:
    """Version 1 took the first period effect with a trend for the level of the rates."""
    arrays: dict[str, Any] = {}
    model, several = Decoder(arrays.__getitem__).decode(fit["model"]), len(fit["data"]["groups"]) > 1
    for effect in model.effects:
        processes = [effect.dynamics, *[effect.group_dynamics] * (effect.by_group and several)]
        if effect.axis == "year" and any(each.differences + model.predicts_change == 1 for each in processes):
            return [effect.name]
    return []


def _from_version_1(manifest: dict[str, Any]) -> None:
    manifest["deviances"] = [manifest.pop("deviance")]
    for record in list(_records(manifest["result"])):
        match record.get("type"):
            case "Fit":
                del record["weights_given"]
                record["named_years"] = []
            case "Projection":
                record["settings"] |= {**_SETTINGS_OF_VERSION_1, "level_effects": _first_trend(record["fit"])}
            case "Kannisto":
                record["least_slope"] = 0.05


def migrate(manifest: dict[str, Any]) -> None:
    for step in [_from_version_1][manifest["version"] - 1 :]:
        step(manifest)
