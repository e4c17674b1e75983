"""A figure that shows in a notebook. It is kept apart so that Matplotlib loads only to draw."""

import io

from matplotlib.figure import Figure


class NotebookFigure(Figure):
    """A notebook draws a plain `Figure` only once pyplot has made one, which we never do."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()
