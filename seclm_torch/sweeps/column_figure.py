"""A figure in the style of an IEEE column. Importing it imports Matplotlib."""

import io
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

STYLE = "seclm_torch.ieee"


class ColumnFigure(Figure):
    """Matplotlib reads its settings for ticks and embedded fonts only when it saves, so this keeps to ours then."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with matplotlib.style.context(STYLE):
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        """A notebook shows this."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=self.dpi)
        return image.getvalue()
