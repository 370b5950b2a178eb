"""A front, and the pipes of each of its points."""

from typing import Any

from gpuhydro.report import front_words
from gpuhydro.report.columns import key_for, split_key
from gpuhydro.report.figure import GREY
from gpuhydro.report.maps.layers import ACTIONS, Key, categories, size_look
from gpuhydro.report.wording import Json, money

_WIDE = 4  # the dearest cost over the cheapest, beyond which the affordable part would be squeezed


def front(stored: Json) -> dict[str, Any] | None:
    """None unless there is a front. It has no map unless the problem draws its options."""
    if not stored.get("front"):
        return None
    name = front_words.name(stored)
    label = front_words.label(stored)
    costs = [point["cost"] for point in stored["front"]]
    values = [point[name] for point in stored["front"]]
    unit = stored["best"]["cost_unit"]
    logarithmic = 0 < _WIDE * costs[0] < costs[-1]
    chart = {
        "costs": costs,
        "values": values,
        "known": stored.get("best_known_front") or [],
        "captions": [
            f"Cost {money(cost)}. {label} {front_words.value(value)}."
            for cost, value in zip(costs, values, strict=True)
        ],
        "cost_label": (f"Cost ({unit})" if unit else "Cost") + ", on a logarithmic scale" * logarithmic,
        "value_label": f"{label} ({'more' if stored['maximised'] else 'less'} is better)",
        "logarithmic": logarithmic,
    }
    if (options := stored["drawing"].get("options")) is None:
        return chart
    keys, menus = _keys(options["menus"], split_key(key_for(stored["tables"]["pipes"], "diameter"))[1])
    return chart | {
        "designs": stored["front_designs"],
        "variable": options["variable"],
        "menu": options["menu"],
        "menus": menus,
        "layer": categories("Pipes", keys, []).as_json(),
    }


def _keys(menus: list[Json], unit: str) -> tuple[list[Key], list[list[int]]]:
    """A key for each action and size, and for each menu the number of each option's key."""

    def kind(action: str, size: float) -> tuple[str, float]:
        return (action, 0.0) if action in ("keep", "line") else (action, size)

    kinds = [[kind(*option) for option in zip(menu["action"], menu["size"], strict=True)] for menu in menus]
    distinct = sorted({one for menu in kinds for one in menu}, key=lambda one: (list(ACTIONS).index(one[0]), one[1]))
    sizes = sorted({size for _, size in distinct if size})
    only_replaces = all(action == "replace" for action, _ in distinct)
    keys = []
    for action, size in distinct:
        done, colour = ACTIONS[action]
        by_size, width = size_look(sizes.index(size) / max(len(sizes) - 1, 1) if size else 0)
        if not size:
            keys.append(Key("No pipe", GREY, width) if action == "replace" else Key(done, colour, width))
        elif only_replaces:
            keys.append(Key(f"{size:g} {unit}", by_size, width))
        else:
            keys.append(Key(f"{done}, {size:g} {unit}", colour, width))
    return keys, [[distinct.index(one) for one in menu] for menu in kinds]
