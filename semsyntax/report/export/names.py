"""Names that another program accepts."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple


class Rules(NamedTuple):
    valid: re.Pattern[str]
    longest: int
    reserved: frozenset[str]
    fold_case: bool


class Names(dict[str, str]):
    """Each of the user's names, as itself if the rules allow that, or else as the nearest free name."""

    def __init__(self, rules: Rules, names: Iterable[str]) -> None:
        super().__init__()
        self._rules, self._taken = rules, set(rules.reserved)
        wanted = list(dict.fromkeys(names))
        for name in wanted:  # those that can stay come first, so that no stand-in takes their place
            if rules.valid.fullmatch(name) and len(name) <= rules.longest and self._claim(name):
                self[name] = name
        self.update({name: self.fresh(name) for name in wanted if name not in self})

    def _claim(self, name: str) -> bool:
        key = name.lower() if self._rules.fold_case else name
        free = key not in self._taken
        self._taken.add(key)
        return free

    def fresh(self, wish: str, numbered: bool = False) -> str:
        """A name like `wish` that nothing has yet."""
        letters = unicodedata.normalize("NFKD", wish).encode("ascii", "ignore").decode()
        stem = re.sub(r"\W+", "_", letters).strip("_")
        stem = stem if stem[:1].isalpha() else f"v{stem}"
        if len(stem) > self._rules.longest:  # the end often tells names apart: `poverty_w`, `question12`
            stem = stem[: self._rules.longest - 2] + stem[-2:]
        ends = (str(number or "") for number in count(numbered))
        names = (stem[: self._rules.longest - len(end)] + end for end in ends)
        return next(name for name in names if self._claim(name))

    @property
    def changed(self) -> dict[str, str]:
        return {name: stand_in for name, stand_in in self.items() if name != stand_in}
