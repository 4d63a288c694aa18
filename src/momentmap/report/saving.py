"""One result into a folder. Matplotlib is imported only to draw, since that takes as long as all the rest."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from momentmap.core.files import replacing
from momentmap.core.names import file_names
from momentmap.data.writing import write_csv
from momentmap.report.records import Record, Storable, note_figures, record_of, write_record

if TYPE_CHECKING:
    from momentmap.report.canvas import Picture


def save_result(result: Storable, folder: str | PathLike[str]) -> None:
    """Write an estimate, a validation or a study as `result.json`, CSV tables and PNG figures."""
    save_record(record_of(result), Path(folder).expanduser())


def save_record(record: Record, folder: Path, *, pictures: bool = True) -> None:
    write_record(record, folder)
    if pictures:
        note_figures(save_pictures(pictures_of(record), folder, "png"), folder)


def save_policies(curves: pd.DataFrame, folder: Path) -> None:
    from momentmap.report.canvas import styled
    from momentmap.report.figures import policy_picture

    write_csv(curves, folder / "policies.csv")
    with styled():
        save_pictures([policy_picture(curves)], folder, "png")


def pictures_of(record: Record) -> list["Picture"]:
    from momentmap.report.canvas import styled
    from momentmap.report.figures import estimate_pictures, validation_pictures
    from momentmap.report.study_figures import study_pictures

    draw = {"estimate": estimate_pictures, "validation": validation_pictures, "study": study_pictures}[record.kind]
    with styled():
        return draw(record)


def save_pictures(pictures: Sequence["Picture"], folder: Path, extension: str) -> list[str]:
    """Gives the files' names, without the extension."""
    names = file_names([picture.name for picture in pictures])
    for name, picture in zip(names, pictures, strict=True):
        with replacing(folder / f"{name}.{extension}") as temporary:
            temporary.write_bytes(picture.rendered(extension))
    return names
