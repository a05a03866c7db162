"""ADMM on the links: plain, with a learnt penalty, and guarded against lies."""
