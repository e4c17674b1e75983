"""The notes under a table, in which each caveat is said once."""

from collections.abc import Iterable, Mapping


class Footnotes(dict[str, str]):
    """Each caveat's mark, numbered in the order of first use."""

    def marked(self, label: str, caveats: Iterable[str | None]) -> str:
        marks = [self.setdefault(each, f"[{len(self) + 1}]") for each in caveats if each]
        return " ".join([label, *marks])

    def lines(self) -> list[str]:
        return [f"{mark} {caveat}" for caveat, mark in self.items()]


def grouped(texts: Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
    """From each name's texts, to each text's names."""
    groups: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in dict.fromkeys(own):
            groups.setdefault(text, []).append(name)
    return groups


def by_method(caveats: Mapping[str, Mapping[str, Iterable[str]]]) -> list[str]:
    """From caveats by method and task, lines such as "dp, cec on fog: assumes ...".

    No task is named for a caveat that holds on all of a method's tasks.
    """
    endings = {
        method: [
            f": {caveat}" if len(tasks) == len(by_task) else f" on {', '.join(tasks)}: {caveat}"
            for caveat, tasks in grouped(by_task).items()
        ]
        for method, by_task in caveats.items()
    }
    return [", ".join(methods) + ending for ending, methods in grouped(endings).items()]
