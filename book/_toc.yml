# Jupyter Book insists on this file. The real one is ../_toc.yml: see _ext/book_setup.py.
format: jb-book
root: intro
