"""Starts evidence/paper_claims.py, whose docstring says how to use it."""

from evidence.paper_claims import main

if __name__ == "__main__":
    main()
