"""The report: one page of plain words and pictures, with the proof inside."""
