"""Long statistical runs, each with a verdict. Run one as `python -m validation.NAME`."""
