"""Tell whether the names that start with `stock_` are one family.

In PuLP's names nothing marks where the family's name ends and the index begins: x_2_1 may be the member
(2, 1) of x, or the member 1 of x_2. The other variables' indices are the evidence.
"""

import re
from collections import defaultdict

WORD = re.compile(r"\d+\.\d+|[^\W_]+")


def outsider(prefix: str, members: list[str], others: list[str]) -> str | None:
    """Why one of the members may be of another family, or None if they are one."""
    indices: dict[tuple[str, ...], str] = {}
    for name in members:
        twin = indices.setdefault(tuple(WORD.findall(name[len(prefix) :])), name)
        # x__1 beside x_1 is the member -1 of x, or else the member 1 of x-.
        ending = max(name, twin, key=len)[len(prefix) :]
        if twin != name and not any(other.endswith(ending) for other in others):
            return f"{twin!r} and {name!r} may be of one family or of two"
    elsewhere = {tuple(WORD.findall(name))[1:] for name in others}
    words = {word for index in elsewhere for word in index}
    for index, name in indices.items():
        if not all(_is_number(word) or word in words for word in index):
            rival = next((f", beside {member!r}" for member in members if member != name), "")
            return f"{name!r} may or may not be of that family{rival}, as no other variable has its index"

    # Indices with more words than others are fine for New_York, if another variable has it too.
    shortest = min(indices, key=len)
    longer = [index for index in indices if len(index) > len(shortest)]
    sizes = set(map(len, longer))
    runs = {index[i : i + size] for index in elsewhere for size in sizes for i in range(len(index))}
    repeats = defaultdict(list)  # x_late_1 and x_late_2 repeat the indices of x_1 and x_2 under `late`
    for index in longer:
        for cut in range(1, len(index)):
            if index[cut:] in indices:
                repeats[index[:cut]].append(index)
    doubtful = [index for index in longer if index not in runs or all(map(_is_number, index))]
    doubtful += [found[0] for found in repeats.values() if len(found) > 1]
    if doubtful:
        return f"{indices[shortest]!r} and {indices[doubtful[0]]!r} may be of one family or of two"
    return _stranger(indices, others)


def _stranger(indices: dict[tuple[str, ...], str], others: list[str]) -> str | None:
    """order_rush is not of a kind with order_north, unless other families link `rush` with `north`."""
    holders = defaultdict(set)  # a word of an index -> the first words of the other names that have it
    for name in others:
        first, *rest = WORD.findall(name) or [""]
        for word in rest:
            holders[word].add(first)
    kinds = {  # a kind of index -> a member that has it. Numbers are of one kind, which is called "".
        frozenset(
            holder for word in index for holder in holders[word] | ({""} if _is_number(word) else set())
        ): name
        for index, name in indices.items()
    }
    (linked, member), *_ = kinds.items()
    while near := [kind for kind in kinds if kind & linked]:
        linked = linked.union(*near)
        for kind in near:
            del kinds[kind]
    stranger = next((name for name in kinds.values() if name != member), None)
    return stranger and f"{member!r} and {stranger!r} may be of one family or of two"


def _is_number(word: str) -> bool:
    return word.replace(".", "").isdecimal()
