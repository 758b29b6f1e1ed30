"""A small DataFrame that prints in full. This module imports pandas, so import it when needed."""

from __future__ import annotations

import pandas as pd


class WholeFrame(pd.DataFrame):
    """pandas would drop the middle columns in a narrow terminal. Anything derived from it is a plain DataFrame."""

    def __repr__(self) -> str:
        return self.to_string(float_format="{:.10g}".format)
