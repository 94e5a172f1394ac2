"""The book's figures and intervals, and the checks of its template. They need `dqaem[book]`."""
