"""Checks the rows of a result and turns them into `Readings`, whichever source returned them."""
