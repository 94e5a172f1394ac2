"""The paper's steps on many models and many rows: the loop, quicker routes and the workers."""
