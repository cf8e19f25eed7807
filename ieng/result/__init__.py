"""The result of a run: its figures, its folder, its report, and the nets written back."""
