"""Tables and sentences for an archive's contents."""

from collections.abc import Mapping

from calibration.report.view import Grid, View, counted


def archive_view(path: object, contents: Mapping[str, list[str]]) -> View:
    nouns = {kind: kind[:-1] for kind in contents} | {"greens_functions": "Green's function set"}
    counts = (counted(len(names), nouns[kind]) for kind, names in contents.items())
    return View(
        title=f"Archive {path}",
        verdict=", ".join(counts) + ".",
        data=dict(contents),
        tables=[
            Grid(
                "",
                ["kind", "address"],
                [
                    (nouns[kind], f"{path}:{name}")
                    for kind, names in contents.items()
                    for name in names
                ],
            )
        ],
    )
