"""Workbooks, Parquet, ARFF and saved arrays, written out as rows for the readers of text."""
