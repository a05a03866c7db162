"""The kinds of problem. `problem.py` has what each must answer."""
