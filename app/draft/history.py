"""The draft on disk, with the steps that can be undone and the marks of what is reviewed."""

from datetime import date
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ValidationError

from runoff.app.draft.entries import Draft
from runoff.warehouse import disk
from runoff.warehouse.errors import InputError
from runoff.warehouse.store.project import Project, sha256

FOLDER = ".review"
MOST_STEPS = 100


class History(BaseModel):
    """It is never changed in place, so a step that cannot be written is not taken either."""

    draft: Draft = Draft()
    undone: tuple[Draft, ...] = ()
    """The drafts that redo returns to, the next one last."""
    earlier: tuple[Draft, ...] = ()
    reviewed: dict[str, float | None] = {}
    """The lines and segments that are marked, each with its reserve then."""
    saved_as: str | None = None
    """While the draft is being saved, the hash of the runoff.toml that has it."""

    @classmethod
    def read(cls, project: Project, as_of: date) -> Self:
        path = _path(project, as_of)
        try:
            history = cls.model_validate_json(path.read_bytes()) if path.exists() else cls()
        except ValidationError:
            raise InputError(
                f"{path} is damaged. It holds only unsaved choices: delete it to start afresh."
            ) from None
        is_saved = history.saved_as and history.saved_as == sha256(project.settings_file)
        return history.after_saving() if is_saved else history

    def write(self, project: Project, as_of: date) -> None:
        disk.write_whole(_path(project, as_of), self.model_dump_json().encode())

    def then(self, draft: Draft) -> Self:
        if draft == self.draft:
            return self
        earlier = (*self.earlier, self.draft)[-MOST_STEPS:]
        return self.model_copy(update={"draft": draft, "earlier": earlier, "undone": ()})

    def after_saving(self) -> Self:
        """Only the marks stay: to undo would bring back what is now in the file."""
        return type(self)(reviewed=self.reviewed)

    def back(self) -> Self:
        if not self.earlier:
            return self
        steps = {"earlier": self.earlier[:-1], "undone": (*self.undone, self.draft)}
        return self.model_copy(update={"draft": self.earlier[-1], **steps})

    def forward(self) -> Self:
        if not self.undone:
            return self
        steps = {"earlier": (*self.earlier, self.draft), "undone": self.undone[:-1]}
        return self.model_copy(update={"draft": self.undone[-1], **steps})


def folder_of(project: Project) -> Path:
    """The folder of the drafts, which version control is told to pass over."""
    folder = project.root / FOLDER
    if not folder.exists():
        folder.mkdir()
        (folder / ".gitignore").write_text("*\n", encoding="utf-8")
    return folder


def _path(project: Project, as_of: date) -> Path:
    return folder_of(project) / f"draft-{as_of}.json"
