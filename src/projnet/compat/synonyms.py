"""The field's words for some released keys and values. Both may be typed; configs and checkpoints hold the latter."""

import re

KEYS = {
    "augmentation": "variety",
    "iteration_rule": "passes",
    "rpgd.self_ensemble": "rpgd.turns",
    "schedule.extrapolation": "schedule.leap",
    "schedule.warm_start_probability": "schedule.head_start",
}
VALUES = {"network": {"conditioned": "guided"}, "schedule.ensembles": {"on_policy": "live"}}


def stored_key(key: str) -> str:
    """A key, dotted or not, as a config holds it."""
    for words, stored in KEYS.items():
        key = re.sub(rf"^{words}(?=\.|$)", stored, key)
    return re.sub(r"^(variety\.\w+)_probability$", r"\1_share", key)


def stored_value(key: str, value: str) -> str:
    """The text of a key's value, likewise."""
    for word, stored in VALUES.get(key, {}).items():
        value = re.sub(rf"\b{word}\b", stored, value)
    return value
