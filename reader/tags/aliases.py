"""Kept until the survey has moved to reader.tags.lists."""

from reader.tags.lists import Path, load_list


def load_aliases(path: Path, what: str = "alias file") -> dict[str, str]:
    return load_list(path, what, lambda _: None)
